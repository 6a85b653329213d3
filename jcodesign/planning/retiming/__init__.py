"""Time-optimal timing of a joint path, on the host."""
