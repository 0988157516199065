"""Turns finished runs into an entry, or adds them to one."""

import dataclasses
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from mobal_bench._leaderboard import checking, entry_file, official
from mobal_bench._leaderboard.about import ATTACKER, About
from mobal_bench._leaderboard.entry_file import LeaderboardEntry, PlayedTask, attacker_name, packed, tasks_of_run
from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._loading.identity import Versions
from mobal_bench._messages import say
from mobal_bench._objects.live import is_live
from mobal_bench._runs.episode_totals import EpisodeTotals
from mobal_bench._runs.playback import StoredEntry, stored_entries
from mobal_bench._tasks import suites
from mobal_bench._tasks.cell import Cell
from mobal_gym import UsageError
from mobal_gym.checks import suggest
from mobal_gym.inputs.commands import quoted

TrainingRuns = dict[int | None, list[StoredEntry]]
"""The stored tasks of each training run, by its number in the entry. A single agent has none."""


def _attacker_file(stored: StoredEntry) -> Path | None:
    """If it is the worst-case suite's task, but against a file of weights."""
    attacker = str(stored.entry.cell.settings.get("attacker"))
    is_further = attacker.lower().endswith(".npz") and official.is_against(stored.entry.cell, attacker)
    return Path(attacker) if is_further else None


def earlier_entry(paths: Sequence[Path]) -> LeaderboardEntry | None:
    """Return the entry that is to be added to, if a file is among the runs' folders."""
    if missing := [path for path in paths if not path.exists()]:
        raise UsageError(f"{missing[0]} does not exist; give folders that `mobal bench --out` wrote, or an entry")
    if not (files := [path for path in paths if path.is_file()]):
        return None
    earlier, *others = map(entry_file.read, files)
    if others:
        raise UsageError(f"{files[0]} and {files[1]} are both entries; give one, and the folders to add to it")
    if earlier.about.role == ATTACKER:
        raise UsageError(f"{files[0]} is an attacker's entry, which cannot be added to; make it again from its runs")
    if gap := next(checking.gaps(earlier), None):
        raise UsageError(f"{files[0]} cannot be added to, since {gap}; make it again from its runs")
    return earlier


def make(
    about: About, runs: Sequence[Path], agent: str | None, group: str | None, earlier: LeaderboardEntry | None
) -> LeaderboardEntry:
    """`agent` is the label to take, and `group` a pattern for the labels of several training runs."""
    versions = Versions()
    stored = _chosen([each for run in runs for each in _stored_in(run, versions)], agent, group, about)
    attackers = dict(earlier.attackers) if earlier else {}
    if about.role == ATTACKER:
        names, tasks = list[str](), _against_built_in_defenders(stored, attackers)
    elif earlier:
        kept, numbered = _numbered_as_in(earlier, stored, is_group=group is not None)
        names, tasks = _of_a_defender(numbered, kept, attackers)
    else:
        names, tasks = _of_a_defender(_training_runs(stored, is_group=group is not None), [], attackers)
    if official.WORST_CASE in names and not _has_standard_attack(tasks):
        say(
            "no attacker was trained on it with the standard budget, so the worst-attacker board will not rank it; "
            f"let mobal bench --suite {official.WORST_CASE} finish, without --attack-budget"
        )
    packages = earlier.versions if earlier and not stored else stored[0].manifest.get("versions", {})
    return LeaderboardEntry(about, names, tasks, attackers, packages)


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


def _training_runs(stored: list[StoredEntry], is_group: bool) -> TrainingRuns:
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
    return {place if len(runs) > 1 else None: run for place, run in enumerate(runs)}


def _numbered_as_in(
    earlier: LeaderboardEntry, stored: list[StoredEntry], is_group: bool
) -> tuple[list[PlayedTask], TrainingRuns]:
    """Return the entry's own tasks, and the stored ones by run. In a group, another agent is a further training run."""
    numbers: dict[str | None, int | None] = {task.identity: task.training_run for task in earlier.tasks}
    others = [each for each in stored if each.entry.origin.identity not in numbers]
    if others and not is_group:
        raise UsageError(
            f"{others[0].entry.agent.title} in {others[0].folder} is not the agent of the entry "
            f"{earlier.about.name!r}: its code, options or files differ. Play it as it was then, or give --group with "
            "its label if it is another training run, or leave out the entry and play every suite"
        )
    if others:
        numbers = {identity: number or 0 for identity, number in numbers.items()}
    runs: TrainingRuns = {}
    for each in stored:
        runs.setdefault(numbers.setdefault(each.entry.origin.identity, len(numbers)), []).append(each)
    return [dataclasses.replace(task, training_run=numbers[task.identity]) for task in earlier.tasks], runs


def _of_a_defender(
    runs: TrainingRuns, kept: Sequence[PlayedTask], attackers: dict[str, bytes]
) -> tuple[list[str], list[PlayedTask]]:
    """Return the suites that it played, and their tasks after those `kept`. `attackers` gains the files they need."""
    tasks = list(kept)
    for number, run in runs.items():
        longest = {official.key_of(each.entry.cell): each for each in sorted(run, key=_episodes)}
        names, left_out = _suites_in(longest)
        further = [each for each in longest.values() if _attacker_file(each)]
        further_count = official.WORST_CASE in (*names, *_whole_suites(kept, number))
        if not names and not (further and further_count):
            raise UsageError(left_out[0] if left_out else _no_suite(run[0]))
        for reason in left_out:
            say(f"a board is left out: {reason}")
        for key, cell in official.cells_of(names).items():
            if key not in longest:
                raise UsageError(
                    f"{run[0].entry.agent.title} did not play {official.words_for(cell)}; play the whole suite"
                )
            tasks.append(_played(longest[key], cell, number))
        if further_count:
            tasks += [_played_against(each, attackers, number) for each in further]
        elif further:
            say(f"further attackers are left out, since they count only with the {official.WORST_CASE} suite")
    entered = {name for number in {task.training_run for task in tasks} for name in _whole_suites(tasks, number)}
    return [name for name in official.SUITES if name in entered], _distinct(tasks)


def _whole_suites(tasks: Sequence[PlayedTask], training_run: int | None) -> list[str]:
    return official.whole_suites(tasks_of_run(tasks, training_run))


def _no_suite(stored: StoredEntry) -> str:
    return (
        f"{stored.entry.agent.title} played none of the suites {', '.join(official.SUITES)}. Play one with "
        "`mobal bench --suite challenge --agent AGENT --out DIR`, and do not change its backend, seed, rules "
        "or steps. To enter an attacker, add --attacker"
    )


def _episodes(stored: StoredEntry) -> int:
    return stored.entry.cell.episodes


def _suites_in(played: dict[str, StoredEntry]) -> tuple[list[str], list[str]]:
    """Return the suites to enter, and why each is left out that was played too briefly for its board."""
    names, reasons = [], []
    for name in official.SUITES:
        if name not in official.LONGER:
            names += [name] * _has_begun(name, played)
        elif begun := [played[key] for key in official.cells_of([name]) if key in played]:
            needed = official.LONGER[name]
            fewest = min(len(each.records(range(needed))) for each in begun) if _has_begun(name, played) else 0
            if fewest == needed:
                names.append(name)
            else:
                reasons.append(
                    f"the {name} suite's board needs {needed:,} episodes of each task, and in one of them "
                    f"{begun[0].entry.agent.title} played {fewest:,}; {_how_to_finish(name, begun[0])}"
                )
    return names, reasons


def _how_to_finish(suite: str, stored: StoredEntry) -> str:
    """Give the whole command, unless the agent takes more than a name that can be found from here."""
    agent, flags = stored.entry.agent, f"--suite {suite} --episodes {official.LONGER[suite]}"
    played_in = stored.working_folder
    is_found = agent.name in BUILT_IN or (played_in.resolve() == Path.cwd().resolve() and not is_live(agent.name))
    if agent.options or agent.training_run is not None or not is_found:
        return f"repeat the command that played it into {stored.folder}, with {flags}"
    named = ["--agent", agent.name, *[f"--label={agent.label}"] * agent.is_labelled]
    return f"play the rest with: mobal bench {flags} {quoted(*named, '--out', stored.folder)}"


def _has_begun(suite: str, played: dict[str, StoredEntry]) -> bool:
    """Suites share a task or two, so a few do not show that this one was meant."""
    cells = official.cells_of([suite])
    return 2 * len(cells.keys() & played.keys()) > len(cells)


def _distinct(tasks: list[PlayedTask]) -> list[PlayedTask]:
    """Keep the longest of a task that came twice, as from two folders or from an entry and a folder."""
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
        packed_actions=packed(cell, [records[episode]["actions"] for episode in sorted(records)]),
        **{name: result[name] for name in copied},
    )
