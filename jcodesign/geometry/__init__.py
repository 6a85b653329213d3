"""Host: poses, shapes and exact distances, in float64."""
