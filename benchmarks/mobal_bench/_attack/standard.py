"""`attack`: the search for an attacker, and its score."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mobal_bench._attack.findings import REPLAY, Attack, described
from mobal_bench._attack.search import STANDARD_BUDGET, Search, checked_budget
from mobal_bench._leaderboard.official import with_attacker
from mobal_bench._loading import given
from mobal_bench._loading.sources import Source
from mobal_bench._objects import live
from mobal_bench._runs import store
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
            Its `plan.json` and its folders `choosing-*` and `training` are needed only for that.
        budget: How many steps the defender plays against attackers in training. With 0, none is trained.
            Above 2,400,000 the training is repeated, each time starting from the best attackers so far.
        seed: The whole attack follows from it, whatever the number of workers.
        episodes: How many the chosen attacker is scored on. With fewer than 100, it may be chosen on fewer too.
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
        (result,), about = search.play([with_attacker(cell, chosen, backend=backend)], store.SCORED_RUN)
        with generators.borrowed():
            document, page = described(search, result, about, is_kept=out is not None)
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
