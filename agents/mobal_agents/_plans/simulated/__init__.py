"""MOBAL on a model that offers only `reset`, `step` and `log_likelihood`."""
