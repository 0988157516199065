"""Any finite POMDP, from its arrays."""

from mobal_gym.tabular._model import MAX_ENTRIES, Tabular

__all__ = ["MAX_ENTRIES", "Tabular"]
