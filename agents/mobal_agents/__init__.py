"""The agent interface, and MOBAL. Its parts are the modules `filters`, `posterior`, `quantizer`, `solver`,
`point_based` and `search`, and `theory` computes its guarantees. A problem speaks to the planners through `Advice`.
"""

from mobal_agents import problems
from mobal_agents._advice import Advice
from mobal_agents._agent import Agent, JaxAgent, Task
from mobal_agents._episodes import EpisodeLoop
from mobal_agents._guide import Factors, Guide, TableFeatures, VectorFeatures
from mobal_agents._mobal import mobal, mobal_plus
from mobal_agents._tracker import Knowledge, LearningGuide, Tracker

__all__ = [
    "Advice",
    "Agent",
    "EpisodeLoop",
    "Factors",
    "Guide",
    "JaxAgent",
    "Knowledge",
    "LearningGuide",
    "TableFeatures",
    "Task",
    "Tracker",
    "VectorFeatures",
    "mobal",
    "mobal_plus",
    "problems",
]
