"""The real simulator, and the official names that submissions and attackers expect of it."""
