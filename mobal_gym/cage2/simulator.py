"""The real simulator as its authors ship it, for code that needs CybORG's own classes."""

from typing import Any

from mobal_gym.cage2._networks.options import ATTACKERS
from mobal_gym.cage2._networks.scenario_files import GivenNetwork, load_scenario
from mobal_gym.cage2._real import simulator as _simulator
from mobal_gym.cage2._real.lending import LentSimulator, is_plain_wrap, number_of
from mobal_gym.cage2._real.official_names import allow_official_names
from mobal_gym.checks import one_of

__all__ = [
    "LentSimulator",
    "allow_official_names",
    "is_plain_wrap",
    "load_cyborg",
    "number_of",
    "plain_challenge",
    "scenario",
]


def load_cyborg() -> None:
    """Import `csle_cyborg` and its agents, which otherwise need Stable-Baselines3 and PyTorch."""
    _simulator.agents_module()


def plain_challenge(attacker: str = "b_line", scenario_file: GivenNetwork = None) -> Any:
    """CybORG under its own `ChallengeWrapper`, unchanged. It plays the `current` rules, and draws from `random`.

    Args:
        attacker: One of `ATTACKERS`.
        scenario_file: The network, as `read_network` takes it.
    """
    return _simulator.challenge(
        scenario(scenario_file), _simulator.attacker_class(one_of("attacker", attacker, ATTACKERS))
    )


def scenario(file: GivenNetwork = None) -> dict[str, Any]:
    """The dictionary that `csle_cyborg.main.Main` takes, for a scenario file or for the official network."""
    return load_scenario(file)[1]
