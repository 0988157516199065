"""What the numbers of a policy's inputs and outputs stand for, and how that differs between two tasks."""

from typing import Any

from mobal_agents import Task
from mobal_gym import Cage2

Numbering = dict[str, list[str]]
"""For each kind of thing, such as `hosts` or `actions`, the names in the order of their numbers."""

_MOST_SHOWN = 3


def of(task: Task) -> Numbering:
    """The task's numbering, as a policy's record holds it."""
    return {kind: [*map(str, names)] for kind, names in task.advise().numbering().items()}


def recorded_in(record: dict[str, Any]) -> Numbering | None:
    """The numbering that a policy was trained with; None if its record does not tell.

    Shipped policies and those of earlier releases hold no names. Their command does tell if the network was the
    official one.
    """
    if "numbering" in record:
        return dict(record["numbering"])
    command = str(record.get("signature", record.get("command")))
    was_official = " --env cage2 " in command and " --scenario-file" not in command
    return of(Task(Cage2())) if was_official else None


def difference(trained: Numbering, played: Numbering) -> str | None:
    """A clause that says which numbers have changed their meaning; None if none that both tasks name has."""
    clauses = []
    for kind, names in played.items():
        pairs = enumerate(zip(trained.get(kind, []), names, strict=False))
        changes = [f"number {number} was {then} and is now {now}" for number, (then, now) in pairs if then != now]
        if len(changes) > _MOST_SHOWN:
            changes[_MOST_SHOWN:] = [f"and {len(changes) - _MOST_SHOWN:,} more differ"]
        if changes:
            clauses.append(f"among the {kind}, {', '.join(changes)}")
    return "; ".join(clauses) or None
