"""Moves along a reference: the coarse planner that screens, and the two-level MPC."""
