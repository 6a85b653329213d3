"""From a task file, and the files that it names, to a Task."""
