"""Traced: inverse kinematics, the two-level MPC and its QPs, and the assist branch."""
