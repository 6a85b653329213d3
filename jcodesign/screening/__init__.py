"""Traced: from a genome to its constraints, its metrics and its cost."""
