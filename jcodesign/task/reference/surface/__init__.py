"""Strokes on a mesh."""
