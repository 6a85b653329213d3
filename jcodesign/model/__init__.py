"""Host: a design as a MuJoCo model, its inverse dynamics, and its trajectory."""
