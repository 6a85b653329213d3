"""Host: text, TOML, tables and mesh files, read as people save them."""
