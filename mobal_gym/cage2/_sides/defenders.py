"""Turns what a user gives as the option `defender` into an agent."""

from importlib.metadata import entry_points
from os import PathLike
from typing import Any

from mobal_gym.cage2._networks.options import ATTACKERS
from mobal_gym.cage2._networks.scenario_files import GivenNetwork, read_network
from mobal_gym.cage2._twin.model import Cage2
from mobal_gym.checks import UsageError
from mobal_gym.inputs.generators import lent
from mobal_gym.inputs.players import is_player

_MAKE_AGENT = "give its name, or build it with mobal_bench.make_agent(defender, hide_attacker=True)"


def build_defender(given: Any, **world: Any) -> Any:
    """The agent for a name, a class or a function. An agent that is already built, or None, is returned as it is."""
    if given is None or (is_player(given) and not isinstance(given, type)):
        return given
    with lent(seed=0):  # As in the harness, so that a constructor that draws always makes the same defender.
        return _named(given, **world) if isinstance(given, str | PathLike) else _constructed(given)


def _named(name: str | PathLike[str], scenario_file: GivenNetwork, **world: Any) -> Any:
    """The agent is told this world, but not which attacker it faces.

    The agents live in packages that import this one, so an entry point leads to the function that builds them.
    """
    builders = entry_points(group="mobal.builders", name="agent")
    if not builders:
        raise UsageError(f"the defender {name} is found through the installed package; install mobal-gym again")
    network = read_network(scenario_file)
    attackers = [each for each in ATTACKERS if not network.obstacle(each)]
    model = Cage2(attackers, scenario_file=network.nearest_playable() if network.inexact else network, **world)
    return builders["agent"].load()(name, model)


def _constructed(make: Any) -> Any:
    if not callable(make):
        raise UsageError(f"defender is {make!r:.80}, which has no reset and act; {_MAKE_AGENT}")
    try:
        made = make()
    except TypeError as error:
        raise UsageError(f"cannot construct the defender without arguments ({error}); {_MAKE_AGENT}") from error
    if not is_player(made):
        raise UsageError(f"the defender, a {type(made).__name__}, has no reset and act; {_MAKE_AGENT}")
    return made


def check_spaces(defender: Any, world: Any) -> None:
    """Refuse an agent that was built for another network than that of `world`, a model or an environment."""
    task = getattr(defender, "task", None)
    for name in ("observation_space", "action_space"):
        if getattr(task, name, getattr(world, name)) != getattr(world, name):
            raise UsageError(f"the defender was built for another {name} than this network's; give both the same file")
