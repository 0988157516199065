"""Lends an environment's simulator to a wrapper of somebody else's, and keeps the score."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from mobal_gym.cage2._networks.network import Network
from mobal_gym.cage2._real import simulator, source_check
from mobal_gym.cage2._real.env import CyborgEnv
from mobal_gym.cage2._real.packages import FORK, package_of, simulator_of
from mobal_gym.cage2._real.users_code import package_used_by
from mobal_gym.checks import UsageError, member
from mobal_gym.inputs.generators import lent

_LAYERS = ["ChallengeWrapper", "OpenAIGymWrapper", "EnumActionWrapper", "BlueTableWrapper", "TrueTableWrapper"]


def number_of(network: Network, action: Any) -> int:
    """The number on `network` of one of CybORG's action objects for Blue. None is Sleep, as in the simulator."""
    if action is None:
        return network.idle
    kind = type(action)
    if not simulator_of(kind.__module__):
        raise UsageError(
            f"action is a {kind.__module__}.{kind.__qualname__}, which the simulator does not know; "
            "give a number, or an object of one of CybORG's own classes"
        )
    name = " ".join(filter(None, [kind.__name__, getattr(action, "hostname", None)]))
    if name not in network.action_names or (getattr(action, "agent", "Blue"), getattr(action, "session", 0)) != (
        "Blue",
        0,
    ):
        raise UsageError(
            f"action is {action!s:.80}, which the defender does not have; give one of Blue's, in session 0"
        )
    return network.action_number(name)


class LentSimulator:
    """Lends the simulator inside a `CyborgEnv` to a wrapper of somebody else's, and records what that wrapper plays.

    Call `begin` before the wrapper's reset, `allow_step` before each of its steps, and `taken_step` after. The episodes
    are those of `env`, whatever the wrapper draws or seeds.

    Args:
        env: It must be new, and is of no other use afterwards.
        *borrowers: The wrapper and the agent that will see the simulator. If they are written against a CybORG package
            of the user's, the simulator is made of that package's classes.

    Attributes:
        cyborg: The simulator, to be wrapped.
        was_reset: Whether the wrapper has reset the simulator since `begin`.
    """

    def __init__(self, env: CyborgEnv, *borrowers: object) -> None:
        from mobal_gym.cage2._real.official_classes import CybORG

        if borrowers and (package := package_used_by(*borrowers)) != env._package:
            env._build(package)
        self._env, self.cyborg, controller = env, simulator.inside(env._challenge), env._controller
        if env._package == FORK:
            self.cyborg.__class__ = CybORG
        self._real_reset, self._real_step = controller.reset, controller.step
        controller.reset, controller.step = self._reset, self._step
        self._seed, self._under_way, self._steps_allowed = 0, False, 0
        self.was_reset = False
        self._taken: tuple[int, float] | None = None
        env._observation = np.zeros(4 * env.network.n_hosts, np.int8)  # A picture cannot show what the wrapper sees.

    def __getstate__(self) -> NoReturn:
        raise UsageError("the defender's wrapper holds this simulator; copy the environment before its first reset")

    def begin(self, seed: int) -> None:
        """Let the wrapper reset the simulator, which then starts the episode of `seed`."""
        self._seed, self._under_way, self.was_reset = seed, False, False

    def allow_step(self) -> None:
        """Let the wrapper step the simulator exactly once. From here until `begin`, it may not reset it."""
        self._under_way, self._steps_allowed, self._taken = True, 1, None

    def taken_step(self) -> tuple[int, float]:
        """The number of the action that the wrapper just played, and the simulator's own reward for that step."""
        if self._taken is None or self._steps_allowed:
            raise UsageError("the wrapper did not step the simulator exactly once; make each of its steps one step")
        return self._taken

    def action_object(self, action: Any) -> Any:
        """CybORG's object for an action's number. Anything else is left as it is."""
        if not isinstance(action, int | np.integer):
            return action
        return self._env._challenge.env.env.possible_actions[member("action", action, self._env.action_space)]

    def _reset(self, agent: str | None = None) -> Any:
        if self._under_way:
            self._steps_allowed = -1
            raise UsageError("the wrapper reset the simulator during an episode; leave resetting to the evaluation")
        self.was_reset = True
        return self._env._restart(self._seed, lambda: self._real_reset(agent))

    def _step(self, agent: str | None = None, action: Any = None, skip_valid_action_check: bool = False) -> Any:
        self._steps_allowed -= 1
        if self._steps_allowed or agent != "Blue":
            raise UsageError("the wrapper must step the simulator exactly once in each of its steps, as Blue")
        number = number_of(self._env.network, action)
        with self._env._stepping():
            result = self._real_step("Blue", self.action_object(number))
        self._taken, self._env._action = (number, result.reward + 0.0), np.asarray(number)
        return result


def is_plain_wrap(wrap: Callable[[Any], Any]) -> bool:
    """Whether `wrap(cyborg)` returns the challenge's own `ChallengeWrapper`, unchanged and with no other wrapper."""
    with lent():
        cyborg = LentSimulator(CyborgEnv(), wrap).cyborg
        layers = [wrap(cyborg)]
    while len(layers) < len(_LAYERS) and hasattr(layers[-1], "env"):
        layers.append(layers[-1].env)
    if [type(each).__name__ for each in layers] != _LAYERS or not all(map(_is_unchanged, layers)):
        return False
    return layers[0].agent_name == "Blue" and layers[-1].env is cyborg


def _is_unchanged(wrapper: object) -> bool:
    from mobal_gym.cage2._real.official_classes import STAND_INS

    kind = type(wrapper)
    if any(callable(value) and hasattr(kind, name) for name, value in vars(wrapper).items()):
        return False
    if kind in STAND_INS.values():
        return True
    package = package_of(kind.__module__)
    if package is None or package.place_of(kind.__module__) != f"agents.wrappers.{kind.__name__.lower()}":
        return False
    return package == FORK or source_check.has_plain_wrappers(package.folder)
