"""Host: the verdict on a design and its motion, from the MuJoCo model."""
