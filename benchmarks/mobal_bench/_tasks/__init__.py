"""What to play: problems by name, their settings, and suites."""
