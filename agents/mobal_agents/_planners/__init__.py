"""MOBAL's planners. Each knows an interface, and no problem."""
