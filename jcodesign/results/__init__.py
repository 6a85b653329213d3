"""A verified solution, and the folder that holds it."""
