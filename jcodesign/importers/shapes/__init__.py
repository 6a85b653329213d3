"""Collision shapes and mesh files, as the source formats give them."""
