"""Traced: from a genome to a padded model, with its kinematics, dynamics and collisions."""
