"""Lines and free moves through waypoints."""
