"""Turns finished runs into an entry."""

import dataclasses
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from mobal_bench._leaderboard import official
from mobal_bench._leaderboard.about import ATTACKER, About
from mobal_bench._leaderboard.entry_file import LeaderboardEntry, PlayedTask, attacker_name, packed
from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._loading.identity import Versions
from mobal_bench._messages import say
from mobal_bench._runs.episode_totals import EpisodeTotals
from mobal_bench._runs.playback import StoredEntry, stored_entries
from mobal_bench._tasks import suites
from mobal_bench._tasks.cell import Cell
from mobal_gym import UsageError
from mobal_gym.checks import suggest
from mobal_gym.inputs.commands import quoted


def _attacker_file(stored: StoredEntry) -> Path | None:
    """If it is the worst-case suite's task, but against a file of weights."""
    attacker = str(stored.entry.cell.settings.get("attacker"))
    is_further = attacker.lower().endswith(".npz") and official.is_against(stored.entry.cell, attacker)
    return Path(attacker) if is_further else None


def make(about: About, runs: Sequence[Path], agent: str | None, group: str | None) -> LeaderboardEntry:
    """`agent` is the label to take, and `group` a pattern for the labels of several training runs."""
    versions = Versions()
    stored = _chosen([each for run in runs for each in _stored_in(run, versions)], agent, group, about)
    attackers: dict[str, bytes] = {}
    if about.role == ATTACKER:
        names, tasks = list[str](), _against_built_in_defenders(stored, attackers)
    else:
        names, tasks = _of_a_defender(_training_runs(stored, is_group=group is not None), attackers)
    if official.WORST_CASE in names and not _has_standard_attack(tasks):
        say(
            "no attacker was trained on it with the standard budget, so the worst-attacker board will not rank it; "
            f"let mobal bench --suite {official.WORST_CASE} finish, without --attack-budget"
        )
    return LeaderboardEntry(about, names, tasks, attackers, stored[0].manifest.get("versions", {}))


def _stored_in(run: Path, versions: Versions) -> Iterator[StoredEntry]:
    """Agents that differ only in a file that they read during play get identities that differ."""
    for stored in stored_entries(run):
        origin = stored.as_typed.origin
        origin = dataclasses.replace(origin, identity=versions.identity_of(origin.identity, origin.made_of))
        yield dataclasses.replace(stored, as_typed=dataclasses.replace(stored.as_typed, origin=origin))


def _has_standard_attack(tasks: list[PlayedTask]) -> bool:
    """On some training run."""
    return max(task.attack_budget or 0 for task in tasks) >= suites.built_in_attack_budget(official.WORST_CASE)


def _chosen(stored: list[StoredEntry], agent: str | None, group: str | None, about: About) -> list[StoredEntry]:
    """An agent's tasks count under any label, since an attack on it may have been given another."""
    labels = wanted = list(dict.fromkeys(each.entry.agent.label for each in stored))
    is_one_agent = len({each.entry.origin.identity for each in stored}) == 1
    if agent is not None and group is not None:
        raise UsageError("--agent takes one label and --group takes several; give only one of them")
    if (given := agent if group is None else group) is not None:
        wanted = [label for label in labels if label == given or (group is not None and fnmatchcase(label, group))]
        if not wanted:
            raise UsageError(f"no stored label matches {given!r}; {suggest(given, labels)}")
    elif len(labels) > 1 and not is_one_agent and about.role != ATTACKER:
        raise UsageError(
            f"the runs hold the agents {', '.join(labels)}; choose one with --agent, "
            "or give --group PATTERN if those that match are one method"
        )
    identities = {each.entry.origin.identity for each in stored if each.entry.agent.label in wanted}
    return [each for each in stored if each.entry.origin.identity in identities]


def _training_runs(stored: list[StoredEntry], is_group: bool) -> list[list[StoredEntry]]:
    """The tasks of each, in the order in which they were named."""
    by_identity: dict[str | None, list[StoredEntry]] = {}
    for each in stored:
        by_identity.setdefault(each.entry.origin.identity, []).append(each)
    runs = list(by_identity.values())
    if len(runs) > 1 and not is_group:
        numbers = [{each.entry.agent.training_run for each in run} - {None} for run in runs]
        if not all(numbers) or len(set().union(*numbers)) < len(runs):
            raise UsageError(
                f"the runs hold different agents under the label {stored[0].entry.agent.label!r}; play every suite "
                "with one version, or give --group with that label if they are training runs of one method"
            )
    return runs


def _of_a_defender(runs: list[list[StoredEntry]], attackers: dict[str, bytes]) -> tuple[list[str], list[PlayedTask]]:
    """The suites that it played, and their tasks. `attackers` gains the files that those need."""
    entered, tasks = set[str](), list[PlayedTask]()
    for place, run in enumerate(runs):
        number = place if len(runs) > 1 else None
        longest = {official.key_of(each.entry.cell): each for each in sorted(run, key=_episodes)}
        names = [name for name in official.SUITES if _has_begun(name, longest)]
        if not names:
            raise UsageError(
                f"{run[0].entry.agent.title} played none of the suites {', '.join(official.SUITES)}. Play one with "
                "`mobal bench --suite challenge --agent AGENT --out DIR`, and do not change its backend, seed, rules "
                "or steps. To enter an attacker, add --attacker"
            )
        entered |= set(names)
        for key, cell in official.cells_of(names).items():
            if key not in longest:
                raise UsageError(
                    f"{run[0].entry.agent.title} did not play {official.words_for(cell)}; play the whole suite"
                )
            tasks.append(_played(longest[key], cell, number))
        further = [each for each in longest.values() if _attacker_file(each)]
        if official.WORST_CASE in names:
            tasks += [_played_against(each, attackers, number) for each in further]
        elif further:
            say(f"further attackers are left out, since they count only with the {official.WORST_CASE} suite")
    return [name for name in official.SUITES if name in entered], _distinct(tasks)


def _episodes(stored: StoredEntry) -> int:
    return stored.entry.cell.episodes


def _has_begun(suite: str, played: dict[str, StoredEntry]) -> bool:
    """Suites share a task or two, so a few do not show that this one was meant."""
    cells = official.cells_of([suite])
    return 2 * len(cells.keys() & played.keys()) > len(cells)


def _distinct(tasks: list[PlayedTask]) -> list[PlayedTask]:
    """One attacker's file may have been played from two folders."""
    ordered = sorted(tasks, key=lambda task: task.cell.episodes)
    longest = {(task.identity, official.key_of(task.cell)): task for task in ordered}
    return [task for task in tasks if longest[task.identity, official.key_of(task.cell)] is task]


def _against_built_in_defenders(stored: list[StoredEntry], attackers: dict[str, bytes]) -> list[PlayedTask]:
    tasks = []
    for each in (each for each in stored if _attacker_file(each)):
        agent = each.entry.agent
        if agent.name not in BUILT_IN or agent.options:
            raise UsageError(
                f"{agent.title} is no built-in defender as it ships, so a check could not tell that it chose these "
                "actions; choose a built-in one with --agent, or add this run to that defender's own entry"
            )
        if each.entry.cell.seed != official.SEED:
            raise UsageError(
                f"the attacker was scored with seed {each.entry.cell.seed}, and an entry needs {official.SEED}; "
                f"play it with mobal bench --agent {agent.name} --attacker {quoted(_attacker_file(each))} "
                "--backend cyborg --out DIR, and enter that folder"
            )
        tasks.append(dataclasses.replace(_played_against(each, attackers, None), defender=agent.name))
    if not tasks:
        raise UsageError(
            f"the runs hold no attacker's weights on the {official.WORST_CASE} suite's task; "
            "play them with mobal bench --agent NAME --attacker FILE.npz --backend cyborg --out DIR"
        )
    return _distinct(tasks)


def _played_against(stored: StoredEntry, attackers: dict[str, bytes], training_run: int | None) -> PlayedTask:
    stored.require_same_files()
    weights = Path(stored.entry.cell.settings["attacker"]).read_bytes()
    attackers[attacker_name(weights)] = weights
    cell = official.against(attacker_name(weights), stored.entry.cell.seed)
    episodes = min(max(_episodes(stored), cell.episodes), official.MOST_EPISODES)
    return _played(stored, dataclasses.replace(cell, episodes=episodes), training_run)


def _played(stored: StoredEntry, cell: Cell, training_run: int | None) -> PlayedTask:
    """The first episodes of the stored task, as many as `cell` has."""
    totals = EpisodeTotals(dataclasses.replace(stored.entry, cell=cell))
    records = stored.records(range(cell.episodes))
    for record in records.values():
        totals.add(record)
    if totals.played < cell.episodes:
        raise UsageError(
            f"{stored.entry.agent.title} played {totals.played:,} of the {cell.episodes:,} episodes of "
            f"{official.words_for(stored.entry.cell)}; repeat the command that made {stored.folder}, without --episodes"
        )
    result = totals.result()
    copied = ("identity", "attack_budget", "offline_seconds", "online_seconds_per_step", "batch")
    return PlayedTask(
        cell=cell,
        training_run=training_run,
        costs=np.array(result["costs"]),
        cost_curve=np.array(result["cost_curve"]["mean"]),
        packed_actions=packed(np.array([records[episode]["actions"] for episode in sorted(records)], np.uint8)),
        **{name: result[name] for name in copied},
    )
