"""The default search: local searches side by side."""
