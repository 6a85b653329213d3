"""The references that tracked moves follow, laid from waypoints, a surface or a tool path."""
