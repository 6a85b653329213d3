"""The task file: goals, scene, limits and objective."""
