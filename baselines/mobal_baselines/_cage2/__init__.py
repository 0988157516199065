"""The baselines that play only CAGE-2."""
