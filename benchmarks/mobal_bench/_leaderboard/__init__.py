"""Leaderboard entries: their file, how one is made from runs, and how it is checked."""
