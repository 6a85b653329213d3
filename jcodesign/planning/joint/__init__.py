"""Joint moves: their shape in the search, and detours and smoothing for finalists."""
