"""Plays episodes: workers, engines, and the run's folder."""
