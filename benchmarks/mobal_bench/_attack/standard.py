"""`attack`: the search for an attacker, its score, and what it does."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from mobal_bench._attack import behaviour
from mobal_bench._attack.findings import FORMAT, Attack
from mobal_bench._attack.search import STANDARD_BUDGET, Search, against, checked_budget
from mobal_bench._loading import given
from mobal_bench._loading.sources import Source
from mobal_bench._objects import live
from mobal_bench._reports import replay
from mobal_bench._reports.columns import printable
from mobal_bench._runs import store
from mobal_bench._runs.episode_totals import Result, task_of
from mobal_bench._tasks import suites
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.object_files import as_paths
from mobal_bench._workers.jobs import Limits
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.cage2 import TrainedAttacker
from mobal_gym.cage2.simulator import allow_official_names
from mobal_gym.inputs import generators
from mobal_gym.inputs.stored_files import write_whole

REPLAY = "replay.html"
_DESCRIBED_STEPS = 2_000


def attack(
    agent: object,
    *,
    out: str | os.PathLike[str] | None = None,
    budget: int = STANDARD_BUDGET,
    seed: int = 0,
    episodes: int = 300,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float = 60.0,
    setup_limit: float = 3600.0,
    **settings: Any,
) -> Attack:
    """Find the costliest attacker that the budget allows for a CAGE-2 defender, as `mobal attack` does.

    A wrong call raises `UsageError`, and a defender that fails raises `RuntimeError`.

    Args:
        agent: One defender, in any form that `evaluate` takes. Only its actions are used.
        out: A folder for the attacker, a replay and the episodes. An attack that was interrupted resumes from it.
        budget: How many steps the defender plays against attackers in training. With 0, none is trained.
        seed: The whole attack follows from it, whatever the number of workers.
        episodes: How many the chosen attacker is scored on.
        workers: As in `evaluate`, and so are `scheduler`, `time_limit` and `setup_limit`.
        **settings: Those of one CAGE-2 task, such as `rules`, `steps`, `green` and `scenario_file`. `backend` says
            where the chosen attacker is scored, and is `cyborg` by default.
    """
    pool = WorkerPool(workers, scheduler, Limits(time_limit, setup_limit))
    with ExitStack() as stack, pool:
        with generators.borrowed():
            defender, cell = _plan(agent, as_paths(settings, out) | {"seed": seed, "episodes": episodes})
        budget = checked_budget(budget, cell)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        search = stack.enter_context(Search(defender, cell, budget, folder, pool).done())
        worst = search.tried[0]
        chosen = worst.name if worst.kind == "script" or search.best_network is None else search.best_network
        backend = "cyborg" if worst.result["backend"] == "cyborg" else cell.backend
        (result,), about = search.play([against(cell, chosen, backend=backend)], store.SCORED_RUN)
        typical = int(np.argsort(result["costs"], kind="stable")[len(result["costs"]) // 2])
        with generators.borrowed():
            shares, page = _look_at(folder / store.SCORED_RUN, result, typical)
        document = _document(search, result) | {
            "summary": behaviour.in_words(shares),
            "behaviour": shares,
            "typical_episode": typical,
            "attacker_file": search.best_network.as_posix() if search.best_network and out is not None else None,
            "replay_file": None if out is None else (folder / REPLAY).as_posix(),
            **{name: about[name] for name in ("versions", "hardware")},
        }
        attacker = chosen if isinstance(chosen, str) else TrainedAttacker.load(chosen, search.network)
        found = Attack(document, attacker, page)
        write_whole(folder / REPLAY, page)
        write_whole(folder / store.ATTACK, found.to_json())
    return found


def _plan(agent: object, settings: dict[str, Any]) -> tuple[Source, Cell]:
    allow_official_names()
    if settings.get("attacker") is not None:
        raise UsageError("the attack chooses the attacker; leave attacker out, or score that one with mobal bench")
    if settings.get("env") not in (None, "cage2"):
        raise UsageError(f"only CAGE-2 has an attacker to train, not {settings['env']}; leave env out")
    grid = {"backend": ["cyborg"]} | given.settings(settings, list[live.NamedObject]())
    if several := next((name for name, values in grid.items() if len(values) != 1), None):
        raise UsageError(f"an attack is on one task, but {several} is a list; give one value")
    defenders = given.agents(agent)
    if len(defenders) != 1:
        raise UsageError(
            f"an attack is on one defender, not {len(defenders)}; attack each by itself, or use --suite adversarial"
        )
    return defenders[0], suites.cells([grid | {"attacker": "sleep", "hide_attacker": True}])[0]


def _look_at(run: Path, result: Result, typical: int) -> tuple[dict[str, dict[str, float]], str]:
    """What the two sides mostly do, and a replay of the typical episode."""
    settings = {name: result[name] for name in ("attacker", "backend")}
    stored, records = replay.find(run, None, settings, typical)
    frames = list(replay.frames(stored, records, trust=False))[: replay.MAX_FRAMES + 1]
    heading = printable(f"A typical episode against the worst attacker found, with cost {result['costs'][typical]:g}")
    first = stored.records(range(max(1, _DESCRIBED_STEPS // result["steps"])))
    shares = behaviour.shares(stored.entry, map(first.__getitem__, sorted(first)))
    return shares, replay.html(heading, {stored.entry.agent.title: frames})


def _document(search: Search, result: Result) -> dict[str, Any]:
    worst, reason, budget = search.tried[0], search.untrained_because, search.budget
    note = "This is a lower bound: a better attacker may exist."
    if reason:
        note += f" Only scripts and shipped attackers were tried, since {reason}. A trained one often costs far more."
    elif budget != STANDARD_BUDGET:
        note += f" The budget was {budget:,} steps, not the standard {STANDARD_BUDGET:,}."
    apart = ("attacker", "env_identity")
    return {
        "kind": "attack",
        "format": FORMAT,
        **{name: result[name] for name in ("agent", "identity", "backend", "episodes", "seed")},
        "task": {name: value for name, value in task_of(result).items() if name not in apart},
        "budget": budget,
        "trained": reason is None,
        "worst_attacker": worst.name,
        "worst_cost": result["cost_mean"],
        "worst_cost_ci95": result["cost_ci95"],
        "note": note,
        "choosing_backend": worst.result["backend"],
        "choosing_episodes": worst.result["episodes"],
        "attackers": [
            {"name": name, "kind": kind, "cost": tried["cost_mean"], "cost_ci95": tried["cost_ci95"]}
            for name, kind, tried in search.tried
        ],
    }
