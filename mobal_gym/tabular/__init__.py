"""Any finite POMDP, from its arrays or from a file."""

from mobal_gym.tabular._limits import MAX_ENTRIES
from mobal_gym.tabular._model import Tabular, conjectures_in

__all__ = ["MAX_ENTRIES", "Tabular", "conjectures_in"]
