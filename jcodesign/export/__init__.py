"""A design as MJCF and URDF."""
