"""POMDP models in pure JAX and Gymnasium environments over them. Importing this registers the environment ids."""

from mobal_gym import _registry
from mobal_gym import gymnax as gymnax
from mobal_gym import pettingzoo as pettingzoo
from mobal_gym._drawing import Event, Node, Scene
from mobal_gym._env import ModelEnv, RenderedEnv
from mobal_gym._model import Branch, BranchingModel, FiniteModel, Model, Step, Tables
from mobal_gym._vector import ModelVectorEnv
from mobal_gym.cage2 import Cage2
from mobal_gym.checks import UsageError
from mobal_gym.programs import own_code as _own_code
from mobal_gym.recovery import Recovery
from mobal_gym.tabular import Tabular

__all__ = [
    "Branch",
    "BranchingModel",
    "Cage2",
    "Event",
    "FiniteModel",
    "Model",
    "ModelEnv",
    "ModelVectorEnv",
    "Node",
    "Recovery",
    "RenderedEnv",
    "Scene",
    "Step",
    "Tables",
    "Tabular",
    "UsageError",
]

_registry.register()
_own_code.register(__name__)
