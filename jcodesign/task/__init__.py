"""Host: the task file, and the frozen `Task` that is read from it."""
