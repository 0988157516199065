"""Users' code and text files, found and read."""
