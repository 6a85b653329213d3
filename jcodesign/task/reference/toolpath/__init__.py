"""Paths that are given as a table of poses."""
