"""C MuJoCo's verdict on a design and its motion."""
