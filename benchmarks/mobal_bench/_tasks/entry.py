"""What to run: an agent with its options, in a cell."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

from mobal_bench._tasks.cell import Cell, stored_cell
from mobal_bench._tasks.setting import Settings, shown

IN_ORDER = "carry_posterior"
"""The option that lets an agent learn from one episode to the next."""


@dataclass(frozen=True)
class AgentSpec:
    name: str
    options: Settings = field(default_factory=dict)
    label: str = ""
    """What tables call it: by default its name and options."""

    def __post_init__(self) -> None:
        if not self.label:
            options = (f"{key}={shown(value)}" for key, value in self.options.items())
            object.__setattr__(self, "label", " ".join([self.name, *options]))

    @property
    def is_labelled(self) -> bool:
        return self.label != AgentSpec(self.name, self.options).label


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
    """Of a user's problem: a digest of its file and what that imports."""


@dataclass(frozen=True)
class Entry(Generic[SpecT]):
    agent: SpecT
    cell: Cell
    origin: Origin = Origin()

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> "Entry[AgentSpec]":
        return Entry(AgentSpec(**stored["agent"]), stored_cell(stored["cell"]))

    def to_dict(self) -> dict[str, Any]:
        agent = {"name": self.agent.name, "options": self.agent.options, "label": self.agent.label}
        return {"agent": agent, "cell": self.cell.to_dict()}

    @property
    def carries_over(self) -> bool:
        """Whether each episode depends on those before it, so that one worker must play them all, in order."""
        return bool(self.agent.options.get(IN_ORDER))

    @cached_property
    def agent_key(self) -> str:
        """Entries with the same key can share one instance of their agent."""
        told = [self.cell.env, self.cell.scenario, dict(self.cell.told())]
        return json.dumps([self.agent.name, self.agent.options, told], sort_keys=True)
