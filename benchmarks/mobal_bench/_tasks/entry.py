"""What to run: an agent with its options, in a cell."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

from mobal_bench._tasks.cell import Cell, stored_cell
from mobal_bench._tasks.setting import Settings, shown
from mobal_gym import Model, ModelEnv, RenderedEnv

IN_ORDER = "carry_posterior"
"""The option that lets an agent learn from one episode to the next."""


def run_title(label: str, training_run: int | None) -> str:
    return label if training_run is None else f"{label}, run {training_run}"


@dataclass(frozen=True)
class AgentSpec:
    name: str
    options: Settings = field(default_factory=dict)
    label: str = ""
    """What tables call it: by default its name and options."""
    training_run: int | None = field(default=None, kw_only=True)
    """Its number, from 0, if the label is that of a method and this is one of the method's training runs."""
    label_was_given: bool = field(default=False, kw_only=True, compare=False)
    """Only then may others share it, even if it equals the default one."""

    def __post_init__(self) -> None:
        if not self.label:
            options = (f"{key}={shown(value)}" for key, value in self.options.items())
            object.__setattr__(self, "label", " ".join([self.name, *options]))

    @property
    def is_labelled(self) -> bool:
        return self.label != AgentSpec(self.name, self.options).label

    @property
    def key(self) -> tuple[str, int | None]:
        """No two agents of one call have the same."""
        return self.label, self.training_run

    @property
    def title(self) -> str:
        """What messages call it."""
        return run_title(self.label, self.training_run)


SpecT = TypeVar("SpecT", bound=AgentSpec, covariant=True)
"""A stored entry has only its agent's name. One that is about to be played has a source that can build it."""


@dataclass(frozen=True)
class Origin:
    """What stood behind an entry's names when it was played."""

    identity: str | None = None
    """A digest of the agent's revision or code, its options and its files."""
    revision: int | None = None
    """Of a built-in agent."""
    env_identity: str | None = None
    """Of a user's problem: a digest of its file and what that reads."""
    made_of: Mapping[str, list[str]] = field(default_factory=dict)
    """The digests of each file that the agent read, by its path, and of each part of an object."""
    attack_budget: int | None = None
    """If the task's attacker was trained on this agent in this world: for how many steps."""


@dataclass(frozen=True)
class Entry(Generic[SpecT]):
    agent: SpecT
    cell: Cell
    origin: Origin = field(default_factory=Origin)
    from_format: int | None = None
    """The version of the run that it was stored in, if an earlier release played it and it has not been resumed."""

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> "Entry[AgentSpec]":
        agent = AgentSpec(**stored["agent"], training_run=stored.get("training_run"))
        return Entry(agent, stored_cell(stored["cell"]), Origin(**stored["origin"]), stored.get("from_format"))

    def to_dict(self) -> dict[str, Any]:
        agent = {"name": self.agent.name, "options": self.agent.options, "label": self.agent.label}
        return {"agent": agent, "cell": self.cell.to_dict()}

    def true_model(self) -> Model:
        """Earlier releases paid a reward that depends on the outcome as its mean."""
        return self.cell.true_model().with_mean_costs() if self.from_format else self.cell.true_model()

    def make_env(self) -> RenderedEnv:
        return ModelEnv(self.true_model()) if self.cell.is_on_a_model else self.cell.make_env()

    @property
    def carries_over(self) -> bool:
        """Whether each episode depends on those before it, so that one worker must play them all, in order."""
        return bool(self.agent.options.get(IN_ORDER))

    @cached_property
    def agent_key(self) -> str:
        """Entries with the same key can share one instance of their agent."""
        told = [self.cell.env, self.cell.scenario, dict(self.cell.told())]
        return json.dumps([self.agent.name, self.agent.options, told], sort_keys=True)
