"""A run's folder: how it is written, resumed, grown and verified."""
