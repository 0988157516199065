"""Checks an entry: first that it is whole, and then its costs, by playing its actions again."""

import dataclasses
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from mobal_bench._leaderboard import official
from mobal_bench._leaderboard.about import ATTACKER
from mobal_bench._leaderboard.entry_file import LeaderboardEntry, PlayedTask, tasks_of_run
from mobal_bench._leaderboard.names import look_alike_of
from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._loading.sources import Source, resolve
from mobal_bench._messages import Progress, showing
from mobal_bench._playing.dispatcher import Dispatcher
from mobal_bench._playing.file_versions import FileVersions
from mobal_bench._playing.jobs import PlayJob
from mobal_bench._playing.player import SMALL_BATCH, Player, total_cost
from mobal_bench._runs.episode_totals import EpisodeTotals
from mobal_bench._runs.playback import step_costs
from mobal_bench._runs.verification import Verdict
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec, Entry
from mobal_bench._workers.jobs import Record
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.cage2 import TrainedAttacker
from mobal_gym.inputs.stored_files import write_whole

_TOLERANCE, _CURVE_TOLERANCE = 1e-6, 2e-4
_STAND_IN = "sleep"
"""A job needs an agent, though this one is never asked for an action."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recount(PlayJob):
    """Plays given actions, a list for each of `episodes`."""

    actions: Sequence[list[int]]

    def records(self, player: Player, ready: Callable[[], None]) -> Iterator[Record]:
        ready()
        for episode, actions in zip(self.episodes, self.actions, strict=True):
            player.timer.episode = episode
            (costs,) = step_costs(player.loop.env, self.entry.cell, [{"episode": episode, "actions": actions}])
            played = {"episode": episode, "cost": total_cost(costs), "step_costs": costs.tolist(), "actions": actions}
            yield played | {"online_seconds": 0.0, "offline_seconds": 0.0, "batch": 1}


def gaps(sent: LeaderboardEntry) -> Iterator[str]:
    """What shows, without playing, that the entry is not whole. Reading it has refused every task of no suite."""
    if built_in := look_alike_of(sent.about.name, BUILT_IN):
        yield f"its name {sent.about.name!a} is a look-alike of {built_in!a}"
    uses = Counter((task.defender, task.training_run, official.key_of(task.cell)) for task in sent.tasks)
    if max(uses.values()) > 1:
        yield "it has a task twice"
    identities = {(task.defender, task.training_run, task.identity) for task in sent.tasks}
    agents = {(defender, run) for defender, run, _ in identities}
    if len(identities) != len(agents) or len({identity for *_, identity in identities}) != len(agents):
        yield "its training runs are not one agent each"
    if sent.about.role == ATTACKER:
        if sent.suites or any(run is not None for _, run in agents):
            yield "an attacker's entry has no suites and no training runs"
    else:
        yield from _gaps_in_suites(sent)
    for task in filter(sent.is_further, sent.tasks):
        yield from _too_few(sent, task, official.against(task.cell.settings["attacker"], task.cell.seed).episodes)


def _gaps_in_suites(sent: LeaderboardEntry) -> Iterator[str]:
    """Each training run must have played whole suites, though not all runs the same ones."""
    runs = {task.training_run for task in sent.tasks}
    if runs not in ({None}, set(range(len(runs)))):
        yield "its training runs are not numbered from 0 without a gap"
    entered = set[str]()
    for run in runs:
        own = tasks_of_run(sent.tasks, run)
        names = official.whole_suites(own, sent.suites)
        entered |= set(names)
        cells = official.cells_of(names)
        for key, task in own.items():
            if key in cells:
                yield from _too_few(sent, task, cells[key].episodes)
            elif not (sent.is_further(task) and official.WORST_CASE in names):
                yield f"{sent.title_of(task)}: other tasks of its suite are missing"
                break
    yield from (f"it does not have every task of the {name} suite" for name in sent.suites if name not in entered)


def _too_few(sent: LeaderboardEntry, task: PlayedTask, least: int) -> Iterator[str]:
    if task.cell.episodes < least:
        yield f"{sent.title_of(task)}: it has {task.cell.episodes:,} episodes, and needs {least:,}"


def check(sent: LeaderboardEntry, pool: WorkerPool) -> Verdict:
    """It stops at the first wrong episode. For an attacker the built-in defender plays, and must act as stored."""
    if problems := list(gaps(sent)):
        return Verdict(problems=problems)
    total = sum(task.cell.total_steps for task in sent.tasks)
    with tempfile.TemporaryDirectory() as folder, showing(total, "preparing") as progress:
        write_attackers(sent, Path(folder))
        for name in sent.attackers:
            try:
                TrainedAttacker.load(Path(folder, name))
            except UsageError as error:
                return Verdict(problems=[str(error).replace(str(Path(folder, name)), name)])
        entries = [_playable(sent, task, Path(folder)) for task in sent.tasks]
        return _play(sent, Dispatcher(entries, pool), progress)


def write_attackers(sent: LeaderboardEntry, folder: Path) -> None:
    for name, weights in sent.attackers.items():
        write_whole(folder / name, weights)


def playable_cell(sent: LeaderboardEntry, task: PlayedTask, folder: Path) -> Cell:
    """Return the task's cell, with a further attacker named by its file in `folder`."""
    if not sent.is_further(task):
        return task.cell
    return official.with_attacker(task.cell, folder / task.cell.settings["attacker"])


def _playable(sent: LeaderboardEntry, task: PlayedTask, folder: Path) -> Entry[Source]:
    agent = resolve(AgentSpec(task.defender or _STAND_IN, label=task.defender or sent.about.name))
    return Entry(agent, playable_cell(sent, task, folder))


def _play(sent: LeaderboardEntry, dispatcher: Dispatcher, progress: Progress) -> Verdict:
    confirmed, all_totals = 0, [EpisodeTotals(entry) for entry in dispatcher.entries]

    def jobs(index: int) -> Iterator[PlayJob]:
        task = sent.tasks[index]
        for start in range(0, task.cell.episodes, SMALL_BATCH):
            episodes = tuple(range(start, min(start + SMALL_BATCH, task.cell.episodes)))
            if task.defender:
                yield dispatcher.job(PlayJob, index, episodes=episodes)
            else:
                yield dispatcher.job(Recount, index, episodes=episodes, actions=task.actions[list(episodes)].tolist())

    for task, entry in zip(sent.tasks, dispatcher.entries, strict=True):
        if problem := _wrong_beforehand(task, entry, dispatcher.file_versions):
            return Verdict(problems=[f"{sent.title_of(task)}: {problem}"])
    with closing(dispatcher.run(range(len(sent.tasks)), jobs)) as events:
        for index, record in ((index, record) for index, record in events if "report" not in record):
            task, totals = sent.tasks[index], all_totals[index]
            totals.add(record)
            if problem := _wrong_episode(task, record) or _wrong_curve(task, totals):
                return Verdict(confirmed, [f"{sent.title_of(task)}: {problem}"])
            confirmed += 1
            progress.add(task.cell.steps, totals.entry.agent.title)
    return Verdict(confirmed)


def _wrong_beforehand(task: PlayedTask, entry: Entry[Source], file_versions: FileVersions) -> str | None:
    if not task.actions.size:
        return f"its actions are not {task.cell.steps} for each of {task.cell.episodes:,} episodes"
    if task.defender and file_versions.origin(entry).identity != task.identity:
        return "another version of the defender played; play it again with this one"
    budgets = entry.cell.family.budgets(entry.cell.world)
    is_own_attacker = not task.defender and entry.cell != task.cell  # Its file may know the agent by a coarser digest.
    if task.attack_budget not in (budgets.get(task.identity), *(budgets.values() if is_own_attacker else ())):
        return "its attack_budget is not that of the attacker's file"
    return None


def _wrong_episode(task: PlayedTask, record: Record) -> str | None:
    if "failed" in record:
        return str(record["failed"])
    episode = record["episode"]
    if record["actions"] != task.actions[episode].tolist():
        return f"the defender takes other actions in episode {episode}"
    if abs(record["cost"] - task.costs[episode]) > _TOLERANCE:
        return f"episode {episode} costs {record['cost']:g}, not {task.costs[episode]:g}"
    return None


def _wrong_curve(task: PlayedTask, totals: EpisodeTotals) -> str | None:
    """It is known once every episode has been played."""
    if totals.played < task.cell.episodes:
        return None
    is_right = np.allclose(totals.result()["cost_curve"]["mean"], task.cost_curve, rtol=0, atol=_CURVE_TOLERANCE)
    return None if is_right else "its cost_curve is not that of its episodes"
