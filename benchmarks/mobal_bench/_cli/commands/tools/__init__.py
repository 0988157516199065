"""The commands that need neither an agent nor a run."""
