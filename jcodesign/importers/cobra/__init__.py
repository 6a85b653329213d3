"""A CoBRA task as a task file."""
