"""CAGE-2: the exact JAX twin, the real simulator, and the names of the challenge's hosts and actions."""

from mobal_gym.cage2 import _old_modules
from mobal_gym.cage2._networks.actions import Move, Verb
from mobal_gym.cage2._networks.generator import generate_network, write_network
from mobal_gym.cage2._networks.graph import Graph
from mobal_gym.cage2._networks.habits import EXPLOIT_CHOICES, Habits
from mobal_gym.cage2._networks.network import OFFICIAL, Network, Role
from mobal_gym.cage2._networks.options import ATTACKER_SPELLINGS, ATTACKERS, BACKENDS, RULES, is_own_attacker
from mobal_gym.cage2._networks.scenario_files import read_network, scenario_files
from mobal_gym.cage2._networks.wording import Wording
from mobal_gym.cage2._players.trained import SHIPPED_ATTACKERS, TrainedAttacker, is_trained
from mobal_gym.cage2._real.env import CyborgEnv
from mobal_gym.cage2._sides.blue import make_env
from mobal_gym.cage2._sides.graph_view import GraphView
from mobal_gym.cage2._sides.text_view import TextView
from mobal_gym.cage2._twin.attackers import Intent, Stage
from mobal_gym.cage2._twin.drawn_networks import Cage2Networks
from mobal_gym.cage2._twin.dynamics import Events
from mobal_gym.cage2._twin.exploits import Effect
from mobal_gym.cage2._twin.game import Cage2Game, GameState, GameStep
from mobal_gym.cage2._twin.model import Cage2, Theta
from mobal_gym.cage2._twin.state import PerHost, State, World
from mobal_gym.cage2._twin.variants import VARIANT_ATTACKERS, make_model
from mobal_gym.cage2._twin.worlds import Cage2Worlds, WorldPrior

__all__ = [
    "ACTION_NAMES",
    "ATTACKERS",
    "ATTACKER_SPELLINGS",
    "BACKENDS",
    "EXPLOIT_CHOICES",
    "HOST_NAMES",
    "OFFICIAL",
    "RULES",
    "SHIPPED_ATTACKERS",
    "VARIANT_ATTACKERS",
    "Cage2",
    "Cage2Game",
    "Cage2Networks",
    "Cage2Worlds",
    "CyborgEnv",
    "Effect",
    "Events",
    "GameState",
    "GameStep",
    "Graph",
    "GraphView",
    "Habits",
    "Intent",
    "Move",
    "Network",
    "PerHost",
    "Role",
    "Stage",
    "State",
    "TextView",
    "Theta",
    "TrainedAttacker",
    "Verb",
    "Wording",
    "World",
    "WorldPrior",
    "action_number",
    "generate_network",
    "is_own_attacker",
    "is_trained",
    "make_env",
    "make_model",
    "read_network",
    "scenario_files",
    "write_network",
]

_old_modules.register()

HOST_NAMES = OFFICIAL.host_names
"""The official network's 13 hosts, in the order of the observation."""
ACTION_NAMES = OFFICIAL.action_names
"""The defender's 145 actions on the official network, in the order of their numbers."""


def action_number(name: str) -> int:
    """The number, on the official network, of an action such as "Restore Enterprise0" or "DecoyFemitter User2"."""
    return OFFICIAL.action_number(name)
