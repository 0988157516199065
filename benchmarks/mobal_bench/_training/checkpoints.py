"""Scores the checkpoints of a user's own training, and writes the scores as training logs."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mobal_bench._evaluation import PathName, evaluate
from mobal_bench._objects import live
from mobal_bench._runs.episode_totals import Result
from mobal_bench._tasks.cell import COMMON, Cell
from mobal_bench._tasks.training import TrainingFlags
from mobal_bench._training import logs
from mobal_gym import UsageError
from mobal_gym.checks import whole
from mobal_gym.inputs.stored_files import write_whole

Run = PathName | Mapping[int, object]
_SAVED = re.compile(r"(?:.*_)?([0-9]+)_steps\.zip", re.IGNORECASE)


def score_checkpoints(method: str, runs: Sequence[Run] | Mapping[int, Run], logs_to: PathName, **settings: Any) -> Path:
    """Play every checkpoint on the same episodes, and write a log for each run, which `mobal report` can draw.

    The checkpoints are loaded as `evaluate` loads agents, which runs their code. Give only those that you trust.

    Args:
        method: What the curve is called.
        runs: The training runs, as a list or as a dictionary by seed. A run is a folder with the files
            `NAME_12345_steps.zip` of Stable-Baselines3's `CheckpointCallback`, or a dictionary from the steps
            trained so far to an agent of any kind that `evaluate` takes.
        logs_to: The folder for the logs, which is returned. It gets `seed-S/log.jsonl` for each run.
        **settings: The arguments of `evaluate` for one task, such as `attacker`, `episodes` and `workers`.
    """
    if not isinstance(method, str) or not method.strip():
        raise UsageError(f"method is {method!r:.80}; give the curve's name first, and then the runs")
    if isinstance(runs, str | os.PathLike) or not isinstance(runs, Sequence | Mapping) or not runs:
        raise UsageError(f"runs is {runs!r:.80}; give a list with a folder or a dictionary for each training run")
    for name, value in settings.items():
        if name == "suite" or isinstance(value, list | tuple | range):
            raise UsageError(f"{name} asks for several tasks, and a curve has one; call this once for each")
    numbered = runs.items() if isinstance(runs, Mapping) else enumerate(runs)
    by_seed = {whole("a run's seed", seed, 0, 2**63 - 1): _by_steps(run) for seed, run in numbered}
    out = Path(logs_to)
    earlier = _earlier_logs(out, method)
    labels = {(seed, steps): f"seed {seed} at {steps} steps" for seed, run in by_seed.items() for steps in run}
    results = evaluate({label: by_seed[seed][steps] for (seed, steps), label in labels.items()}, **settings)
    if results.failures:
        label, cause = next(iter(results.failures.items()))
        raise UsageError(f"the checkpoint of {label} failed ({cause}); mend it or leave it out")
    costs = {result["agent"]: result["cost_mean"] for result in results}
    shared = {"task": _task(results[0]), "episode_steps": results[0]["steps"], "episodes": results[0]["episodes"]}
    for seed, run in by_seed.items():
        header = {"format": logs.FORMAT, "method": method, "seed": seed, **shared, "from_checkpoints": True}
        lines = [header, *({"steps": steps, "cost": costs[labels[seed, steps]]} for steps in run)]
        write_whole(logs.seed_folder(out, seed) / logs.LOG, "".join(f"{json.dumps(line)}\n" for line in lines))
    for path in {*earlier} - {logs.seed_folder(out, seed) / logs.LOG for seed in by_seed}:
        path.unlink()
    return out


def _by_steps(run: Run) -> dict[int, object]:
    if isinstance(run, Mapping) and run:
        agents = {whole("a checkpoint's steps", steps, 0, 10**15): agent for steps, agent in run.items()}
        return dict(sorted(agents.items()))
    if not isinstance(run, str | os.PathLike) or not Path(run).is_dir():
        raise UsageError(f"a run is {run!r:.80}; give a folder of checkpoints, or a dictionary from steps to agents")
    files: dict[int, object] = {}
    for file in sorted(Path(run).iterdir()):
        match = _SAVED.fullmatch(file.name)
        if match and not file.name.startswith(".") and files.setdefault(int(match[1]), file) != file:
            raise UsageError(f"{files[int(match[1])]} and {file} have the same steps; give each run its own folder")
    if not files:
        raise UsageError(f"{run} has no file like NAME_12345_steps.zip; give a dictionary from steps to agents")
    return dict(sorted(files.items()))


def _earlier_logs(out: Path, method: str) -> list[Path]:
    """Those that an earlier call wrote for this method, which are replaced. No other log is."""
    if out.exists() and not out.is_dir():
        raise UsageError(f"{out} is a file; give a folder for the logs")
    paths = sorted(out.glob(f"seed-*/{logs.LOG}"))
    for path in paths:
        header = logs.read(path).header
        if header["method"] != method or not header.get("from_checkpoints"):
            raise UsageError(f"{path} is the log of another training; choose another folder for the logs")
    return paths


def _task(result: Result) -> dict[str, str]:
    """As `mobal train` names it, if that would measure the same cost: then the curves share a panel."""
    common = {name: result[name] for name in COMMON}
    cell = Cell.from_dict(common | result["settings"])
    flags: Mapping[str, object] | None = None
    if not live.is_live(cell.env) and cell.backend == "jax" and cell.told() == cell.all_settings:
        advised = cell.task().advise().training_flags(cell.scenario, False)
        flags = TrainingFlags(cell.env, cell.scenario, cell.told())("ppo", advised)
    if flags is None or cell.scenario != "known":
        flags = {"env": cell.env, "scenario": cell.scenario, "backend": cell.backend, **cell.own_settings()}
    return {name: str(value) for name, value in flags.items()}
