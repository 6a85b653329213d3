"""Studies: a search for each seed and each combination of values, and their comparison."""
