"""The commands that play or train an agent."""
