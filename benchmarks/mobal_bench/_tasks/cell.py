"""What to run: an agent with its options, in a cell of settings."""

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import ATTACKERS, BACKENDS, RULES
from mobal_gym.cage2._variants import VARIANTS
from mobal_gym.checks import flag, one_of, real, suggest, whole
from mobal_gym.recovery import MAX_COMPONENTS, TOPOLOGIES

SCENARIOS = ("known", "misspecified")
MAX_EPISODES, MAX_STEPS = 1_000_000, 100_000
_ONLY_FOR = {
    "cage2": {"rules": "leaderboard", "attacker": "b_line", "hide_attacker": False, "theta": None},
    "recovery": {"components": 3, "topology": "ring", "p_attack": 0.2},
}
"""The settings that belong to one environment, with their defaults."""
ENVS = tuple(_ONLY_FOR)


def is_custom(env: str) -> bool:
    return ":" in env or env.lower().endswith(".npz")


@dataclass(frozen=True)
class Cell:
    """One task, and how much of it to play. A setting that the environment does not have is None."""

    env: str = "cage2"
    scenario: str = "known"
    rules: str | None = None
    attacker: str | None = None
    hide_attacker: bool | None = None
    theta: Any = None
    components: int | None = None
    topology: str | None = None
    p_attack: float | None = None
    backend: str = "jax"
    steps: int = 100
    episodes: int = 100
    seed: int = 0

    def __post_init__(self) -> None:
        if not (isinstance(self.env, str) and is_custom(self.env)):
            if str(self.env).lower().endswith(".py"):
                raise UsageError(f"env {self.env} names no function; give {self.env}:function")
            one_of("env", self.env, ENVS)
        for env, defaults in _ONLY_FOR.items():
            for name, default in defaults.items():
                if env == self.env and getattr(self, name) is None:
                    object.__setattr__(self, name, default)
                elif env != self.env and getattr(self, name) is not None:
                    raise UsageError(f"{name} is a setting of {env}, not of {self.env}; leave it out or use env {env}")
        one_of("scenario", self.scenario, SCENARIOS)
        one_of("backend", self.backend, BACKENDS)
        whole("steps", self.steps, 1, MAX_STEPS)
        whole("episodes", self.episodes, 1, MAX_EPISODES)
        whole("seed", self.seed, 0, 2**63 - 1)
        if self.env == "cage2":
            one_of("rules", self.rules, RULES)
            one_of("attacker", self.attacker, [*ATTACKERS, *VARIANTS])
            flag("hide_attacker", self.hide_attacker)
            if self.theta is not None:
                Cage2(theta=self.theta)
            if self.attacker in VARIANTS:
                object.__setattr__(self, "hide_attacker", True)
        if self.env == "recovery":
            whole("components", self.components, 1, MAX_COMPONENTS)
            one_of("topology", self.topology, TOPOLOGIES)
            object.__setattr__(self, "p_attack", real("p_attack", self.p_attack, 0, 1))
        if self.backend == "cyborg" and (self.attacker not in ATTACKERS or self.theta is not None):
            raise UsageError("CybORG plays only cage2, with its own theta and attackers; use backend jax")

    @classmethod
    def from_dict(cls, settings: dict[str, Any]) -> "Cell":
        for name in settings:
            if name not in SETTINGS:
                raise UsageError(f"unknown setting {name!r}; {suggest(name, SETTINGS)}")
        return cls(**settings)

    def seeds(self, episode: int) -> tuple[int, int]:
        """The environment's seed and the agent's. They are the same for every agent, and neither gives the other."""
        first, second = (np.random.SeedSequence([self.seed, self.steps, episode], spawn_key=[side]) for side in (0, 1))
        return int(first.generate_state(1, np.uint64)[0]), int(second.generate_state(1)[0])


SETTINGS = tuple(each.name for each in dataclasses.fields(Cell))


@dataclass(frozen=True)
class AgentSpec:
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    label: str = ""
    """What tables call it: by default its name and options."""

    def __post_init__(self) -> None:
        if not self.label:
            shown = (
                f"{key}={value if isinstance(value, str) else json.dumps(value)}" for key, value in self.options.items()
            )
            object.__setattr__(self, "label", " ".join([self.name, *shown]))


@dataclass(frozen=True)
class Entry:
    agent: AgentSpec
    cell: Cell

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Entry":
        return cls(AgentSpec(**stored["agent"]), Cell.from_dict(stored["cell"]))

    @property
    def carries_over(self) -> bool:
        """Whether each episode depends on those before it, so that one worker must play them all, in order."""
        return bool(self.agent.options.get("carry_posterior"))

    @property
    def agent_key(self) -> str:
        """Entries with the same key can share one instance of their agent."""
        unseen = ["backend", "steps", "episodes", "seed", *(["attacker"] if self.cell.hide_attacker else [])]
        unseen += ["theta", "p_attack"] if self.cell.scenario == "misspecified" else []
        told = {name: value for name, value in vars(self.cell).items() if name not in unseen}
        return json.dumps([self.agent.name, self.agent.options, told], sort_keys=True)
