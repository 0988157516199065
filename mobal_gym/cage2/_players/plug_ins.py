"""Users' own players, which have `reset(seed)` and `act(observation)`, and how an environment seats them."""

import copy
import inspect
import weakref
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces

from mobal_gym.cage2._networks.network import Network
from mobal_gym.cage2._networks.options import is_own_attacker
from mobal_gym.cage2._players.trained import is_trained, trained_attacker
from mobal_gym.checks import UsageError, member
from mobal_gym.inputs import imports
from mobal_gym.inputs.generators import HasOwnGenerators, States, lent, seed_all, seeding_undone
from mobal_gym.inputs.players import is_player, reset_player


class Player(Protocol):
    def reset(self, seed: int, /) -> None: ...

    def act(self, observation: Any, /) -> Any: ...


class OwnAttacker(NamedTuple):
    """An attacker that a user gave or named."""

    maker: Any
    """Its class, a function that makes it, or the object itself."""
    sample: Any
    """One instance: a player, or a red agent of CybORG's."""
    after_sample: States
    """Where constructing that instance left the global generators."""


_SAMPLE_SEED = 3_141_592_653
"""No episode is likely to have it."""
_HOLDERS: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def unshared(player: Any, holder: object) -> Any:
    """`player`, or a copy if another holder has it. Environments that step in turn would mix up its episodes."""
    if player is None or _HOLDERS.setdefault(id(player), holder) is holder:
        return player
    try:
        return copy.deepcopy(player)
    except Exception as error:
        raise UsageError(
            f"another environment already has this {type(player).__name__}, and it cannot be copied ({error}); "
            "give a function that makes a new one"
        ) from error


class Puppet:
    """An attacker whose next move is set from outside."""

    move = 0

    def reset(self, seed: int) -> None:
        """It remembers nothing."""

    def act(self, observation: np.ndarray) -> int:
        return self.move


class PlugIn(HasOwnGenerators):
    """A user's attacker. Its episodes follow from their seeds alone.

    For that, a class is constructed anew for each, and the global random generators are its own while it runs.
    """

    _after_sample: States | None = None  # For those that a release pickled.

    def __init__(self, own: OwnAttacker, network: Network) -> None:
        self._given = unshared(own.maker, self) if _is_instance(own.maker) else own.maker
        self._network, self._after_sample = network, own.after_sample
        self._moves = spaces.Discrete(len(network.red_action_names))

    def reset(self, seed: int) -> None:
        with self._own_generators(seed):
            self._attacker = construct(self._given, self._network, self._after_sample)
            reset_player(self._attacker, seed)

    def act(self, observation: np.ndarray) -> int:
        with self._own_generators():
            move = self._attacker.act(observation)
        return int(member("its move", move, self._moves))


def _is_instance(given: object) -> bool:
    return is_player(given) and not isinstance(given, type)


def _needed_arguments(make: Any) -> list[str]:
    """The names of the arguments without which a class or a function cannot be called."""
    parameters = inspect.signature(make).parameters.values()
    named = (each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD))
    return [each.name for each in named if each.default is each.empty]


def construct(given: Any, network: Network, after_sample: States | None = None) -> Any:
    """The attacker for one episode.

    A constructor may seed the generators, as loading a model of Stable-Baselines3 does. That is undone, or every
    episode would have the same luck.
    """
    with seeding_undone(after_sample):
        return _instance_of(given, network)


def _instance_of(given: Any, network: Network) -> Any:
    """An attacker from its class or a function. One with `act` gets the network if it needs an argument."""
    if _is_instance(given):
        return given
    if not (needed := _needed_arguments(given)):
        return given()
    if hasattr(given, "get_action") or hasattr(attacker := given(network), "get_action"):
        raise UsageError(
            f"attacker {getattr(given, '__name__', given)} needs the argument {needed[0]!r}, but a red agent of "
            "CybORG's gets none; give the argument a default, or name a function that passes it"
        )
    return attacker


def load_own(given: Any, network: Network) -> OwnAttacker:
    """Load the attacker that a user gave or named, and construct it once."""
    if isinstance(given, str) and given.lower().endswith(".py"):
        raise UsageError(f"attacker {given} names no class; give {given}:ClassName")
    try:
        with lent(seed=0):  # What its module draws as it loads is then the same in every process.
            make = imports.load(given) if isinstance(given, str) else given
            seed_all(_SAMPLE_SEED)
            attacker = _instance_of(make, network)
            after_sample = States.now()
    except UsageError:
        raise
    except Exception as error:
        advice = "; give one that needs no arguments, or only the network" if isinstance(error, TypeError) else ""
        raise UsageError(f"attacker {given} {imports.describe(error)}{advice}") from error
    if not is_player(attacker) and not hasattr(attacker, "get_action"):
        raise UsageError(
            f"attacker {given} has no get_action, nor reset and act; give it reset(seed) and act(observation), "
            "or give a CybORG red agent"
        )
    return OwnAttacker(make, attacker, after_sample)


def attacking_player(given: Any, network: Network) -> Player | None:
    """None for a script: a built-in one, or a red agent of CybORG's."""
    if isinstance(given, Puppet):
        return given
    if is_trained(given):
        return trained_attacker(given, network)
    if not is_own_attacker(given):
        return None
    own = load_own(given, network)
    return None if hasattr(own.sample, "get_action") else PlugIn(own, network)
