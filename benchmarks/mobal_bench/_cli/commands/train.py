"""`mobal train`."""

import shlex
from argparse import Namespace
from pathlib import Path

from mobal_baselines import train, with_training_flags
from mobal_bench._cli.commands import given_settings
from mobal_bench._reports.progress import progress
from mobal_bench._running.store import writing
from mobal_bench._tasks.cell import Cell, make_cell
from mobal_bench._tasks.registry import DEFAULT_ENV, family
from mobal_bench._tasks.setting import Settings, flag_text
from mobal_bench._tasks.training import TrainingFlags
from mobal_gym import UsageError
from mobal_gym.checks import whole


def run(arguments: Namespace) -> int:
    method, steps = arguments.method, whole("--steps", arguments.steps, 1, 10**12)
    out = arguments.out or Path("runs", method)
    typed = given_settings(arguments)
    env, scenario = typed.pop("env", None) or DEFAULT_ENV, typed.pop("scenario", "known")
    cell = _on_any_backend(env, scenario, {"seed": arguments.seed, **family(env).for_training(method, dict(typed))})
    task = with_training_flags(cell.task(), TrainingFlags(cell.env, cell.scenario, cell.told(), typed))

    with progress(steps, "training") as advance, writing(out, ", then repeat the command to resume"):
        policy = train(method, task, out, steps, arguments.seed, lambda done, cost: advance(done, f"cost {cost:.2f}"))
    play = ["mobal", "bench", *_bench_flags(cell), "--agent", method, "--option", f"weights={policy}"]
    print(f"wrote {policy}; play it with `{shlex.join(play)}`")
    return 0


def _on_any_backend(env: str, scenario: str, settings: Settings) -> Cell:
    """Training needs only the model that an agent is told, so it does not matter which backend can play the task."""
    refusals = []
    for backend in family(env).backends:
        try:
            return make_cell(env, scenario, **{"backend": backend, **settings})
        except UsageError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _bench_flags(cell: Cell) -> list[str]:
    """Those that differ from their defaults."""
    words = [
        f"--{name}={getattr(cell, name)}"
        for name in ("env", "scenario", "backend")
        if getattr(cell, name) != getattr(Cell(), name)
    ]
    for setting in cell.family.settings:
        flag, value = f"--{setting.name.replace('_', '-')}", cell.all_settings[setting.name]
        if value != setting.default:
            text = flag_text(setting, value)
            words.append(flag if text is True else f"{flag}={text}")
    return words
