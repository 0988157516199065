"""The dynamics in JAX."""
