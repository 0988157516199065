"""Trains several seeds of a baseline, and draws learning curves from the logs of any method."""
