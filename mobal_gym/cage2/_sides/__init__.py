"""Environments in which Python code plays one side of the game, on either backend."""
