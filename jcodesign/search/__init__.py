"""The searches over modules, mount and motion. Generations are traced, and the loop is not."""
