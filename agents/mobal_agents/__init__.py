"""The agent interface, and MOBAL. Its parts are the modules `filters`, `posterior`, `quantizer` and `solver`,
and `theory` computes its guarantees.
"""

from mobal_agents._agent import Agent, JaxAgent, Task
from mobal_agents._mobal import mobal, mobal_plus

__all__ = ["Agent", "JaxAgent", "Task", "mobal", "mobal_plus"]
