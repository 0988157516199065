"""Collects what workers report of the files that they read, and holds a run to one version of each."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path

from mobal_baselines import is_shipped
from mobal_bench._loading import identity
from mobal_bench._loading.identity import Files
from mobal_bench._loading.sources import Source
from mobal_bench._playing.jobs import Report
from mobal_bench._tasks import paths
from mobal_bench._tasks.entry import Entry, Origin
from mobal_gym import UsageError
from mobal_gym.inputs.reads import Digests, differ, digests


class FileVersions:
    """Constructing one refuses the agents that are plainly wrong. An agent has one origin in all its tasks."""

    def __init__(self, entries: Sequence[Entry[Source]]) -> None:
        self._first: Files = {}
        """Each file, as it was when the run first met it."""
        self.written: dict[Path, None] = {}
        """The files that agents write, in the order in which the run learnt of them."""
        self._shipped: dict[str, str] = {}
        self._built = {agent.key: identity.files_named(agent) for agent in _agents(entries)}
        self._later = {key: Files() for key in self._built}
        self._problems: dict[tuple[str, ...], str | None] = {}
        for entry in {entry.agent_key: entry for entry in entries}.values():
            for file in filter(is_shipped, entry.agent.preflight(entry.cell.task())):
                self._shipped[f"shipped:{file.name}"] = (digests(file) or [""])[0]
        for key, entry in {_problem_key(entry): entry for entry in entries}.items():
            self._problems[key], files = identity.problem_files(entry.cell)
            self._first |= files
        for files in self._built.values():
            self._first |= files
        worlds = {_world_key(entry): entry.cell for entry in entries}
        self._budgets = {key: cell.family.budgets(cell.world) for key, cell in worlds.items()}

    def origin(self, entry: Entry[Source]) -> Origin:
        key, problem = entry.agent.key, self._problems[_problem_key(entry)]
        origin = identity.agent_origin(entry.agent, self._built[key], self._later[key], problem)
        return dataclasses.replace(origin, attack_budget=self._budgets[_world_key(entry)].get(str(origin.identity)))

    def built_from(self, entry: Entry[Source]) -> Files:
        return self._built[entry.agent.key]

    def read_by(self, entry: Entry[Source]) -> Files:
        return self._later[entry.agent.key] | self.built_from(entry)

    def files(self) -> dict[str, str]:
        """The SHA-256 of each, for the results."""
        own = {paths.relative(file): found[0] for file, found in self._first.items() if file not in self.written}
        return dict(sorted((own | self._shipped).items()))

    def add(self, agent: Source, report: Report) -> bool:
        """Whether it told something new of the agent. Raises `UsageError` if a file is not as it first was."""
        known = len(self.written)
        self.add_written(_on_this_machine(Path(path), report["home"], agent) for path in report["written"])
        self._checked(agent, report, report["problem"])
        key, before = agent.key, (self._built[agent.key], self._later[agent.key])
        own = {path: found for path, found in report["later"].items() if path not in report["problem"]}
        self._built[key] = self._checked(agent, report, report["built"]) | self._built[key]
        self._later[key] = self._checked(agent, report, own) | self._later[key]
        return before != (self._built[key], self._later[key]) or known < len(self.written)

    def add_written(self, files: Iterable[Path]) -> None:
        """From now on these are part of no agent, as a cache or a log is not."""
        if new := [file for file in files if file not in self.written]:
            self.written |= dict.fromkeys(new)
            for read, file in itertools.product((*self._built.values(), *self._later.values()), new):
                read.pop(file, None)

    def _checked(self, agent: Source, report: Report, read: dict[str, Digests]) -> Files:
        files = {}
        for path, found in read.items():
            file = _on_this_machine(Path(path), report["home"], agent)
            if file in self.written or not (first := self._first.get(file) or digests(file)):
                continue
            if differ(first, found):
                raise UsageError(
                    f"a worker read other contents of {paths.relative(file)} than the run began with; leave files "
                    "alone during a run, and give every node the same"
                )
            files[file] = self._first[file] = first
        return files


def _agents(entries: Sequence[Entry[Source]]) -> list[Source]:
    return list({entry.agent.key: entry.agent for entry in entries}.values())


def _problem_key(entry: Entry[Source]) -> tuple[str, ...]:
    return entry.cell.env, *entry.cell.files()


def _world_key(entry: Entry[Source]) -> str:
    return repr((entry.cell.env, entry.cell.world))


def _on_this_machine(file: Path, home: str | None, agent: Source) -> Path:
    """A node of a cluster may have the agent's module in another folder, which is `home`."""
    if home and agent.file and file.is_relative_to(home):
        return agent.file.resolve().parent / file.relative_to(home)
    return file
