"""The agent interface, and the planners `mobal` and `mobal_plus`.

An agent is constructed with a `Task`, and follows `Agent` or subclasses `JaxAgent`. A problem tells the planners what
matters in it through `Advice`. Both planners return a `Planner`, which is made of a `Filter`, a `Plan` and two
functions. Pieces to build those from are in the modules `filters`, `posterior`, `quantizer`, `solver`, `point_based`
and `search`, `learning` has the steps of training, and `theory` computes the paper's guarantees.
"""

from mobal_agents import problems
from mobal_agents._advising.advice import Advice
from mobal_agents._advising.guide import Factors, Guide, TableFeatures, VectorFeatures
from mobal_agents._filters.particles import RejectionFilter
from mobal_agents._filters.tracker import Knowledge, LearningGuide, Tracker
from mobal_agents._interface import old_modules as _old_modules
from mobal_agents._interface.agent import Agent, JaxAgent, Task
from mobal_agents._interface.episodes import EpisodeLoop
from mobal_agents._mobal import mobal, mobal_plus
from mobal_agents._parts import Filter, Plan, PlannerMemory
from mobal_agents._planner import Planner
from mobal_agents.problems.cage2._graph_agent import GraphAgent
from mobal_agents.problems.cage2._text_agent import TextAgent
from mobal_gym.programs import own_code as _own_code

__all__ = [
    "Advice",
    "Agent",
    "EpisodeLoop",
    "Factors",
    "Filter",
    "GraphAgent",
    "Guide",
    "JaxAgent",
    "Knowledge",
    "LearningGuide",
    "Plan",
    "Planner",
    "PlannerMemory",
    "RejectionFilter",
    "TableFeatures",
    "Task",
    "TextAgent",
    "Tracker",
    "VectorFeatures",
    "mobal",
    "mobal_plus",
    "problems",
]

_own_code.register(__name__)
_old_modules.register()
