"""Chosen candidates, planned at the full rate and judged by MuJoCo."""
