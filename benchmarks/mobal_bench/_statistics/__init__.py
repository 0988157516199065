"""Intervals and other statistics of costs."""
