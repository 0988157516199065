"""The plan for a model that is only a simulator."""
