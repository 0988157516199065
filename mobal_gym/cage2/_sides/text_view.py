"""A wrapper that shows CAGE-2 as text, on any network and either backend."""

import string
from typing import Any, SupportsFloat

import gymnasium
from gymnasium import spaces

from mobal_gym.cage2._networks.wording import Wording
from mobal_gym.cage2._sides.wrapping import network_under
from mobal_gym.checks import UsageError

_LONGEST_SAMPLE = 10_000
_WORDS_FOR_A_HOST = 50
"""A host's line has no more characters than this, beside its name."""


class TextView(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Shows a defender each observation in words, and takes a language model's reply as its action.

    A reply may be any text. One that is unclear is played as Sleep. After a step, `info["action"]` names the action
    that was played, and `info["unclear"]` says whether the reply was unclear.

    Args:
        env: `mobal/Cage2-v0`.
        wording: The version of the words, as `Wording` takes it.

    Attributes:
        briefing: It states the network, the actions and the costs.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], wording: int = 1) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, wording=wording)
        self._wording = Wording(network_under(env, "TextView"), wording)
        super().__init__(env)
        self.briefing, names = self._wording.briefing, self._wording.network.host_names
        characters = "".join(sorted({*string.printable, *"".join(names)}))
        longest = sum(len(name) + _WORDS_FOR_A_HOST for name in (*names, "Any other host"))
        self.observation_space = spaces.Text(longest, charset=characters)
        self.action_space = spaces.Text(_LONGEST_SAMPLE, min_length=0, charset=characters)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[str, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._wording.describe(observation), info

    def step(self, action: str) -> tuple[str, SupportsFloat, bool, bool, dict[str, Any]]:
        if not isinstance(action, str):
            raise UsageError(f"the action is {action!r:.80}; give text, such as 'Restore User1'")
        network, meant = self._wording.network, self._wording.parse(action)
        number = network.idle if meant is None else meant
        observation, reward, terminated, truncated, info = self.env.step(number)
        played = {"action": network.action_names[number], "unclear": meant is None}
        return self._wording.describe(observation), reward, terminated, truncated, info | played
