"""Finds the costliest attacker that it can for one defender: it tries the known ones, trains more, and chooses."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mobal_bench._attack.tournament import JOBS_PER_TOURNAMENT, DefenderFailedError, Found, Tournaments
from mobal_bench._attack.training_jobs import EPISODES_PER_UPDATE, game_of
from mobal_bench._leaderboard.official import with_attacker
from mobal_bench._loading.sources import Source
from mobal_bench._messages import showing
from mobal_bench._playing.dispatcher import Dispatcher
from mobal_bench._runs import runner, store
from mobal_bench._runs.episode_totals import Result
from mobal_bench._tasks.built_in.cage2 import trained_in
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import Entry
from mobal_bench._tasks.paths import wherever_stored
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.cage2 import SHIPPED_ATTACKERS, TrainedAttacker, read_network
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


class Search:
    """The search for one defender's costliest attacker. `cell` gives the world and the seed."""

    def __init__(self, defender: Source, cell: Cell, budget: int, folder: Path, pool: WorkerPool) -> None:
        self._defender, self._cell, self.budget, self.folder, self._pool = defender, cell, budget, folder, pool
        self.network = read_network(cell.all_settings["scenario_file"])
        self._networks: dict[str, TrainedAttacker] = {}
        """The attackers that are no scripts, by name."""
        self.tried: list[Tried] = []
        """The costliest first."""
        self.best_network: Path | None = None
        """The file of the costliest that is no script."""
        self.untrained_because = None if budget else "the budget is 0"

    @contextmanager
    def done(self) -> Iterator[Self]:
        """Search, and keep the folder for this attack alone until the `with` block ends."""
        if not (self.folder / PLAN).is_file() and not is_unused(self.folder):
            raise UsageError(f"{self.folder} exists and holds no attack; give --out a new or empty folder")
        with locked(self.folder):
            self._require_same_plan()
            self._search()
            self._keep_best()
            yield self

    def play(self, cells: Iterable[Cell], run: str) -> tuple[list[Result], dict[str, Any]]:
        """A result for each cell, stored in the folder `run`, and how they were made. Any failure is raised."""
        entries = [Entry(self._defender, cell) for cell in cells]
        all_totals, about = runner.run(entries, self.folder / run, self._pool, stops_at_failure=True)
        for failure in filter(None, (totals.failure for totals in all_totals)):
            message = f"{self._defender.title} failed: {failure['failed']}"
            if failure.get("needs_view"):
                raise NeedsSimulatorError(message)
            raise UsageError(message) if failure.get("usage") else DefenderFailedError(message)
        return [totals.result() for totals in all_totals], about

    def _require_same_plan(self) -> None:
        """The runs inside check that the label still stands for the same defender."""
        task = {name: value for name, value in self._cell.to_dict().items() if name not in ("episodes", "backend")}
        head = {"kind": "attack", "format": FORMAT, "agent": self._defender.title, "budget": self.budget}
        text = json.dumps(head | task, indent=1)
        if not (self.folder / PLAN).exists():
            write_whole(self.folder / PLAN, text)
        stored, plan = wherever_stored([store.read_json(self.folder / PLAN, (FORMAT,), 10**7), json.loads(text)])
        if other := next((name for name in plan | stored if stored.get(name) != plan.get(name)), None):
            was = stored.get(other)
            which = f"on {was}" if other == "agent" else f"with {other} {was}, not {plan.get(other)}"
            raise UsageError(f"{self.folder} holds an attack {which}; repeat that one, or choose another --out")

    def _search(self) -> None:
        for name in SHIPPED_ATTACKERS:
            with suppress(UsageError):  # It does not fit the network.
                self._networks[name] = TrainedAttacker.load(name, self.network)
        scripts = [name for name in _SCRIPTS if not self.network.obstacle(name)]
        known = {name: name for name in (*scripts, *self._networks)}
        if not known:
            raise UsageError(f"neither script can play this network ({self.network.obstacle(_SCRIPTS[0])}); mend it")
        try:
            game_of(self._cell)
        except UsageError:
            self.untrained_because = "the twin cannot play this network exactly"
            self._try(known, "cyborg")
            return
        try:
            self._try(known, "jax")
        except NeedsSimulatorError:
            self.untrained_because = "the defender can play only on CybORG"
            self._try(known, "cyborg")
        if not self.untrained_because:
            self._try(self._train(), "jax")

    def _try(self, attackers: Mapping[str, str | Path], backend: str) -> None:
        """On seeds of their own, so that the luck of being chosen is not in the score."""
        seed = int(np.random.SeedSequence([self._cell.seed, 1]).generate_state(1, np.uint64)[0] >> 2)
        episodes = _CHOOSING_EPISODES
        if backend == "cyborg" or 0 < self.budget < STANDARD_BUDGET // 10:
            episodes = min(episodes, self._cell.episodes)
        cell = dataclasses.replace(self._cell, backend=backend, seed=seed, episodes=episodes)
        results, _ = self.play([with_attacker(cell, each) for each in attackers.values()], f"choosing-{backend}")
        kinds = dict.fromkeys(_SCRIPTS, "script") | dict.fromkeys(SHIPPED_ATTACKERS, "shipped")
        for name, result in zip(attackers, results, strict=True):
            self.tried.append(Tried(name, kinds.get(name, "trained"), result))
        self.tried.sort(key=lambda each: -each.result["cost_mean"])

    def _train(self) -> dict[str, Path]:
        shipped = [each for each in self.tried if each.kind != "script"]
        known = [Found(self._networks[each.name], each.result["cost_mean"]) for each in shipped]
        folder, files = self.folder / "training", {}
        entry = Entry(self._defender, with_attacker(self._cell, "sleep", backend="jax", episodes=EPISODES_PER_UPDATE))
        dispatcher = Dispatcher([entry], self._pool)
        with showing(self.budget, "training attackers", has_bar=self._pool.workers > 0) as progress:
            finalists = Tournaments(dispatcher, folder, self.budget, progress).finalists(known)
        for number, attacker in enumerate(finalists, 1):
            name = f"trained-{number}"
            self._networks[name], files[name] = attacker, folder / f"{name}.npz"
            _save_once(attacker, files[name])
        return files

    def _keep_best(self) -> None:
        """A shipped attacker that beat the newly trained ones is this attack's answer too, and is recorded as such."""
        if best := next((each for each in self.tried if each.kind != "script"), None):
            attacker, self.best_network = self._networks[best.name], self.folder / ATTACKER
            if not self.untrained_because:
                attacker.record = {
                    "defender": Path(self._defender.name).name,
                    "identity": best.result["identity"],
                    "world": trained_in(self._cell.world),
                    "budget": self.budget,
                    "seed": self._cell.seed,
                }
            _save_once(attacker, self.best_network)


def _save_once(attacker: TrainedAttacker, file: Path) -> None:
    """A stored run knows the file by its bytes, so one that holds these weights already is left alone."""
    if file.exists():
        stored = TrainedAttacker.load(file, attacker.network)
        if all(map(np.array_equal, sum(stored.layers, ()), sum(attacker.layers, ()))):
            return
    attacker.save(file)
