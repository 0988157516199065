"""Reads users' text files and loads their code, for the worlds and for the harness."""
