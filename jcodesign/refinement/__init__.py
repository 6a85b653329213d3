"""The traced gradient optimiser of a design's mount and motion, and the tables that it reads."""
