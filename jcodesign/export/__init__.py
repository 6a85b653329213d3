"""A design as MJCF, URDF and SRDF."""
