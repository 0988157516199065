"""Finds the costliest attacker that it can for one defender: it tries the known ones, trains more, and chooses."""

import dataclasses
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mobal_agents.problems.cage2.attacker_ppo import Learner
from mobal_bench._attack.tournament import JOBS_PER_TOURNAMENT, DefenderFailedError, Found, Tournaments
from mobal_bench._attack.training_jobs import game_of
from mobal_bench._loading.sources import Source
from mobal_bench._playing.dispatcher import Dispatcher
from mobal_bench._reports.progress import progress, say, steps_played
from mobal_bench._runs import runner, store
from mobal_bench._runs.episode_totals import Result
from mobal_bench._tasks.built_in.cage2 import trained_in
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.cage2 import SHIPPED_ATTACKERS, Network, TrainedAttacker, read_network
from mobal_gym.checks import whole
from mobal_gym.inputs.stored_files import is_unused, locked, write_whole

FORMAT = 1
STANDARD_BUDGET, MAX_BUDGET = 1_800_000, 10**10
MAX_STEPS = 1_000
PLAN, ATTACKER = "plan.json", "attacker.npz"
_SCRIPTS = ("b_line", "meander")
_CHOOSING_EPISODES = 100


class Tried(NamedTuple):
    name: str
    kind: str
    """script, shipped or trained."""
    result: Result
    """On the episodes that are used for choosing."""


class Search(NamedTuple):
    tried: list[Tried]
    """The costliest first."""
    best_network: Path | None
    """The file of the costliest that is no script."""
    untrained_because: str | None


class NeedsSimulatorError(UsageError):
    """The defender cannot play on the twin."""


def checked_budget(budget: object, cell: Cell, name: str = "budget") -> int:
    if cell.env != "cage2":
        raise UsageError(f"only CAGE-2 has an attacker to train, not {cell.env}; use env cage2")
    steps = whole(name, budget, 0, MAX_BUDGET)
    if steps and cell.steps > MAX_STEPS:
        raise UsageError(f"attackers train on episodes of up to {MAX_STEPS:,} steps; give fewer steps")
    if 0 < steps < JOBS_PER_TOURNAMENT * cell.steps:
        raise UsageError(
            f"{name} is {steps:,} steps; give at least {JOBS_PER_TOURNAMENT * cell.steps:,}, or 0 to train nothing"
        )
    return steps


def against(cell: Cell, attacker: str | Path, **changes: Any) -> Cell:
    name = attacker if isinstance(attacker, str) else attacker.as_posix()
    return dataclasses.replace(cell, settings={**cell.settings, "attacker": name, "hide_attacker": True}, **changes)


def play(defender: Source, cells: Iterable[Cell], out: Path, pool: WorkerPool) -> tuple[list[Result], dict[str, Any]]:
    """A result for each cell, and the facts about how they were made. Any failure is raised."""
    entries = [Entry(defender, cell) for cell in cells]
    with steps_played(entries, has_bar=pool.workers > 0) as gain:
        all_totals, about = runner.run(entries, out, pool, gain, say, stops_at_failure=True)
    for failure in filter(None, (totals.failure for totals in all_totals)):
        message = f"{defender.title} failed: {failure['failed']}"
        if failure.get("needs_view"):
            raise NeedsSimulatorError(message)
        raise UsageError(message) if failure.get("usage") else DefenderFailedError(message)
    return [totals.result() for totals in all_totals], about


@contextmanager
def claimed(folder: Path, defender: Source, cell: Cell, budget: int) -> Iterator[None]:
    """The folder is this attack's alone. The runs inside check that the label still stands for the same defender."""
    task = {name: value for name, value in cell.to_dict().items() if name not in ("episodes", "backend")}
    plan = {
        "kind": "attack",
        "format": FORMAT,
        "agent": defender.title,
        "budget": budget,
        **json.loads(json.dumps(task)),
    }
    if not (folder / PLAN).is_file() and not is_unused(folder):
        raise UsageError(f"{folder} exists and holds no attack; give --out a new or empty folder")
    with locked(folder):
        if not (folder / PLAN).exists():
            write_whole(folder / PLAN, json.dumps(plan, indent=1))
        stored = store.read_json(folder / PLAN, (FORMAT,), 10**7)
        if stored.get("agent") != plan["agent"]:
            raise UsageError(
                f"{folder} holds an attack on {stored.get('agent')}; repeat that one, or choose another --out"
            )
        if other := next((name for name in stored | plan if stored.get(name) != plan.get(name)), None):
            raise UsageError(
                f"{folder} holds an attack with {other} {stored.get(other)}, not {plan.get(other)}; "
                "repeat that one, or choose another --out"
            )
        yield


def _shipped_for(network: Network) -> dict[str, TrainedAttacker]:
    fitting = {}
    for name in SHIPPED_ATTACKERS:
        try:
            fitting[name] = TrainedAttacker.load(name, network)
        except UsageError:
            continue
    return fitting


def _obstacle(cell: Cell) -> str | None:
    try:
        game_of(cell)
    except UsageError:
        return "the twin cannot play this network exactly"
    return None


class Searcher:
    """`cell` gives the world and the seed. `folder` must have been `claimed`."""

    def __init__(self, defender: Source, cell: Cell, budget: int, folder: Path, pool: WorkerPool) -> None:
        self._defender, self._cell, self._budget, self._folder, self._pool = defender, cell, budget, folder, pool
        self._network = read_network(cell.all_settings["scenario_file"])
        self._networks = _shipped_for(self._network)
        """The attackers that are no scripts, by name."""

    def search(self) -> Search:
        scripts = [name for name in _SCRIPTS if not self._network.obstacle(name)]
        known = {name: name for name in (*scripts, *self._networks)}
        if not known:
            raise UsageError(f"neither script can play this network ({self._network.obstacle(_SCRIPTS[0])}); mend it")
        obstacle = _obstacle(self._cell)
        try:
            tried = self._try(known, "cyborg" if obstacle else "jax")
        except NeedsSimulatorError:
            obstacle, tried = "the defender can play only on CybORG", self._try(known, "cyborg")
        if self._budget and not obstacle:
            tried += self._try(self._train(tried), "jax")
        tried.sort(key=lambda each: -each.result["cost_mean"])
        untrained_because = obstacle or (None if self._budget else "the budget is 0")
        return Search(tried, self._keep_best(tried, was_trained=not untrained_because), untrained_because)

    def _try(self, attackers: dict[str, Any], backend: str) -> list[Tried]:
        """On seeds of their own, so that the luck of being chosen is not in the score."""
        seed = int(np.random.SeedSequence([self._cell.seed, 1]).generate_state(1, np.uint64)[0] >> 2)
        episodes = _CHOOSING_EPISODES
        if backend == "cyborg" or 0 < self._budget < STANDARD_BUDGET // 10:
            episodes = min(episodes, self._cell.episodes)
        cells = [
            against(self._cell, each, backend=backend, seed=seed, episodes=episodes) for each in attackers.values()
        ]
        results, _ = play(self._defender, cells, self._folder / f"choosing-{backend}", self._pool)
        kinds = dict.fromkeys(_SCRIPTS, "script") | dict.fromkeys(SHIPPED_ATTACKERS, "shipped")
        return [
            Tried(name, kinds.get(name, "trained"), result) for name, result in zip(attackers, results, strict=True)
        ]

    def _train(self, tried: list[Tried]) -> dict[str, Path]:
        known = [Found(self._networks[each.name], each.result["cost_mean"]) for each in tried if each.kind != "script"]
        folder, files = self._folder / "training", {}
        entry = Entry(self._defender, against(self._cell, "sleep", backend="jax", episodes=1))
        dispatcher = Dispatcher([entry], self._pool, lambda message: None)
        with progress(self._budget, "training attackers", has_bar=self._pool.workers > 0) as advance:
            done = 0

            def gain(steps: int) -> None:
                nonlocal done
                done += steps
                advance(done, "training attackers")

            learner = Learner(game_of(self._cell))
            finalists = Tournaments(dispatcher, learner, folder, self._budget, self._cell.seed, gain).finalists(known)
        for number, attacker in enumerate(finalists, 1):
            name = f"trained-{number}"
            self._networks[name], files[name] = attacker, folder / f"{name}.npz"
            _save_once(attacker, files[name])
        return files

    def _keep_best(self, tried: list[Tried], was_trained: bool) -> Path | None:
        """A shipped attacker that beat the newly trained ones is this attack's answer too, and is recorded as such."""
        best = next((each for each in tried if each.kind != "script"), None)
        if best is None:
            return None
        attacker = self._networks[best.name]
        if was_trained:
            attacker.record = {
                "defender": Path(self._defender.name).name,
                "identity": best.result["identity"],
                "world": trained_in(self._cell.world),
                "budget": self._budget,
                "seed": self._cell.seed,
            }
        _save_once(attacker, self._folder / ATTACKER)
        return self._folder / ATTACKER


def _save_once(attacker: TrainedAttacker, file: Path) -> None:
    """A stored run knows the file by its bytes, so one that holds these weights already is left alone."""
    if file.exists():
        stored = TrainedAttacker.load(file, attacker.network)
        if all(map(np.array_equal, sum(stored.layers, ()), sum(attacker.layers, ()))):
            return
    attacker.save(file)
