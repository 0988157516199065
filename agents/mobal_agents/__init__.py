"""The agent interface, and the planners `mobal` and `mobal_plus`.

An agent is constructed with a `Task`, and follows `Agent` or subclasses `JaxAgent`. A problem tells the planners what
matters in it through `Advice`. The planners' parts are in the modules `filters`, `posterior`, `quantizer`, `solver`,
`point_based` and `search`, and `theory` computes the paper's guarantees.
"""

from mobal_agents import problems
from mobal_agents._advice import Advice
from mobal_agents._agent import Agent, JaxAgent, Task
from mobal_agents._episodes import EpisodeLoop
from mobal_agents._guide import Factors, Guide, TableFeatures, VectorFeatures
from mobal_agents._mobal import mobal, mobal_plus
from mobal_agents._tracker import Knowledge, LearningGuide, Tracker
from mobal_gym.programs import own_code as _own_code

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

_own_code.register(__name__)
