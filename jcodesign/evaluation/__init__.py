"""The traced pipeline: from a genome to its metrics, violations and cost."""
