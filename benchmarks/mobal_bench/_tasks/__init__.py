"""What to play: problems by name, their settings, and suites."""

# Importing the registry lets the built-in problems register with `Problem`.
from mobal_bench._tasks import registry  # noqa: F401
