"""Builds the agent of stored episodes again, to ask it what it believed."""

import contextlib
from collections.abc import Iterator

from mobal_agents import Agent, Task
from mobal_bench._episodes.finding import EnteredTask, Stored
from mobal_bench._loading.built_in import BUILT_IN, functions_in
from mobal_bench._loading.sources import resolve
from mobal_bench._objects.live import is_live
from mobal_bench._playing.player import seeded_build
from mobal_gym import UsageError
from mobal_gym.inputs.reads import differ, digests


class CannotRebuildError(UsageError):
    """Its message is a reason that can follow the word "since"."""


def users_code(stored: Stored) -> list[str]:
    """Return the names of all that is not ours and that building the agent would load."""
    agent = stored.entry.agent
    if agent.name not in BUILT_IN:
        return [agent.name]
    weights = [str(agent.options["weights"])] if "weights" in agent.options else []
    return [*functions_in(agent.name, agent.options).values(), *weights]


def _obstacle(stored: Stored, trust: bool) -> str | None:
    agent, origin, names = stored.entry.agent, stored.entry.origin, users_code(stored)
    if agent.name in BUILT_IN and BUILT_IN[agent.name].revision != origin.revision:
        return f"another version of {agent.name} played"
    if not names:
        return None
    if isinstance(stored, EnteredTask):
        return "an entry holds no code"
    if any(map(is_live, names)):
        return "it had a function from a Python program, which is not stored"
    if not trust:
        return f"that would run {' and '.join(names)}; give --trust, or trust=True in Python, if you trust it"
    now = ((name, digests(stored.working_folder / name) or []) for name in origin.made_of)
    changed = next((name for name, found in now if differ(origin.made_of[name], found)), None)
    return changed and f"{changed} is not the file that was played; restore it"


@contextlib.contextmanager
def rebuilt(stored: Stored, task: Task, trust: bool) -> Iterator[Agent]:
    """Yield the agent as it played, in the working folder that it played in."""
    if reason := _obstacle(stored, trust):
        raise CannotRebuildError(reason)
    with contextlib.chdir(stored.working_folder) if users_code(stored) else contextlib.nullcontext():
        source = resolve(stored.entry.agent)
        with source.surroundings(shares=True):
            yield seeded_build(source, task)
