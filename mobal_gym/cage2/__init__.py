"""CAGE-2: the exact JAX twin, and the names of the challenge's hosts and actions."""

from mobal_gym.cage2._actions import ACTION_NAMES, action_number
from mobal_gym.cage2._model import ATTACKERS, BACKENDS, RULES, Cage2
from mobal_gym.cage2._network import HOST_NAMES

__all__ = ["ACTION_NAMES", "ATTACKERS", "BACKENDS", "HOST_NAMES", "RULES", "Cage2", "action_number"]
