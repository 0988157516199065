"""`mobal train`."""

from argparse import Namespace
from bdb import BdbQuit
from pathlib import Path
from typing import Any

from mobal_bench._cli import FAILED
from mobal_bench._cli.commands import given_settings
from mobal_bench._cli.repeats import keep_last
from mobal_bench._messages import say, showing
from mobal_bench._tasks.cell import Cell, settled_cell
from mobal_bench._tasks.registry import DEFAULT_ENV
from mobal_bench._tasks.setting import flag_text, parse_value
from mobal_bench._training.jobs import Training
from mobal_bench._training.seeds import train_seeds
from mobal_bench._workers import tracebacks
from mobal_gym import UsageError
from mobal_gym.checks import whole
from mobal_gym.inputs.commands import quoted


def train(arguments: Namespace) -> int:
    typed = given_settings(arguments)
    training = Training(
        method=arguments.method,
        env=typed.pop("env", None) or DEFAULT_ENV,
        scenario=typed.pop("scenario", "known"),
        typed=typed,
        options=_options(arguments.option or []),
        steps=whole("--steps", arguments.steps, 1, 10**12),
        seed=arguments.seed,
        out=arguments.out or Path("runs", arguments.method),
    )
    if arguments.seeds is not None:
        return _several(training, arguments)
    if arguments.workers is not None or arguments.scheduler:
        raise UsageError("--workers and --scheduler share out seeds; add --seeds N")
    play = ["mobal", "bench", *_bench_flags(training.cell())]
    try:
        with showing(training.steps, "training") as progress:
            policy = training.train(lambda done, cost: progress.add(done - progress.done, f"cost {cost:.2f}"))
    except (UsageError, OSError, BdbQuit):
        raise
    except Exception as error:
        tracebacks.show(failure := training.failure(error, None), set())
        say(f"the training failed: {failure['failed']}")
        return FAILED
    play += ["--agent", training.method, "--option", f"weights={policy}"]
    print(f"wrote {policy}; play it with `{quoted(*play)}`")
    return 0


def _several(first: Training, arguments: Namespace) -> int:
    policies, failures = train_seeds(first, arguments.seeds, arguments.workers, arguments.scheduler)
    if policies:
        score = ["mobal", "bench", *_bench_flags(first.cell())]
        label = first.out.resolve().name  # Another experiment with the method must not join this one's row.
        for policy in policies:
            score += ["--agent", first.method, "--option", f"weights={policy}", "--label", label]
        draw = ["mobal", "report", first.out, "--out", first.out]
        print(f"trained {len(policies)} of {arguments.seeds} seeds in {first.out}")
        print(f"draw their learning curve with `{quoted(*draw)}`")
        print(f"score them as one method with `{quoted(*score)}`")
    return FAILED if failures else 0


def _options(texts: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise UsageError(f"--option {text} must be NAME=VALUE, such as learning_rate=1e-3")
        keep_last(options, name, parse_value(value), f"--option {name}")
    return options


def _bench_flags(cell: Cell) -> list[str]:
    """Those that differ from their defaults."""
    usual = {"env": DEFAULT_ENV, "scenario": "known", "backend": settled_cell(cell.env).backend}
    words = [f"--{name}={getattr(cell, name)}" for name, value in usual.items() if getattr(cell, name) != value]
    for setting in cell.family.settings:
        flag, value = f"--{setting.name.replace('_', '-')}", cell.all_settings[setting.name]
        if value != setting.default:
            text = flag_text(setting, value)
            words.append(flag if text is True else f"{flag}={text}")
    return words
