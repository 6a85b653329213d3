"""Readers of mesh files. Each gives polygons as they were drawn, and refuses a cut-off file."""
