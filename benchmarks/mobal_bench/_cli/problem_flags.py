"""Turns the settings that problems declare into flags."""

import argparse
import contextlib
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from mobal_baselines import training_options
from mobal_bench._cli.repeats import TaskFlag
from mobal_bench._tasks import registry
from mobal_bench._tasks.family import ProblemFamily
from mobal_bench._tasks.setting import Setting, shown
from mobal_gym import UsageError


def _add(group: Any, name: str, **details: Any) -> None:
    with contextlib.suppress(argparse.ArgumentError):  # The command has that flag, or another problem does.
        group.add_argument(f"--{name.replace('_', '-')}", action=TaskFlag, default=argparse.SUPPRESS, **details)


def _values_taken(setting: Setting, words: Sequence[str]) -> int | str | None:
    """A switch takes no value, so that a path may follow it, unless one is typed as in `--green=false`."""
    if setting.default is not False:
        return None
    return "?" if any(word.startswith(f"--{setting.name.replace('_', '-')}=") for word in words) else 0


def _help(setting: Setting) -> str:
    choices = f": {', '.join(setting.choices)}" if setting.choices else ""
    default = "" if setting.default is None or setting.default is False else f" (default {shown(setting.default)})"
    return f"{setting.help}{choices}{default}".replace("%", "%%")


def _for_training(family: ProblemFamily, methods: Sequence[str]) -> list[tuple[Setting, str]]:
    """The settings that some method takes, each with help that says which methods, if they differ."""
    settings: dict[str, Setting] = {}
    takers: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for method in methods:
        for setting in family.training_settings(method):
            settings[setting.name] = setting
            takers[setting.name][_help(setting)].append(method)
    described = []
    for name, by_help in takers.items():
        parts = []
        for text, who in by_help.items():
            parts.append(text if len(who) == len(methods) else f"for {' and '.join(who)}, {text}")
        described.append((settings[name], "; ".join(parts)))
    return described


def _learner_options(methods: Sequence[str]) -> str:
    """A table of what `--option` takes, with each method's default."""
    by_method = {method: training_options(method) for method in methods}
    meanings = {name: meaning for options in by_method.values() for name, (_, meaning) in options.items()}
    rows = [("NAME", list(methods), "")]
    for name, meaning in meanings.items():
        defaults = [f"{options[name][0]:g}" if name in options else "-" for options in by_method.values()]
        rows.append((name, defaults, meaning))
    lines = []
    for name, defaults, meaning in rows:
        cells = (f"{default:<{max(len(method), 5)}}" for default, method in zip(defaults, methods, strict=True))
        lines.append("  ".join([name.ljust(max(map(len, meanings))), *cells, meaning]).rstrip())
    return "\n".join(lines)


def add_problem_flags(parser: argparse.ArgumentParser, words: Sequence[str], methods: Sequence[str] = ()) -> None:
    """Those of the built-in problems, and any other flag in `words`, which the task's problem will then judge.

    A user's problem may be named by a suite or by a stored run, so it is not loaded here, except to list its flags.
    A command that trains has `methods`, and lists only the flags that they take.
    """
    if methods:
        parser.add_argument_group("the learner's options, and their defaults", _learner_options(methods))
    families = dict(registry.BUILT_IN)
    asked = re.search(r"(?:^|\0)--env[=\0]([^\0]+)", "\0".join(words))
    if asked and {"-h", "--help"} & set(words):
        with contextlib.suppress(UsageError):
            families = {asked[1]: registry.family(asked[1])}
    for env, family in families.items():
        group = parser.add_argument_group(f"settings of {env}".replace("%", "%%"))
        described = _for_training(family, methods) if methods else [(each, _help(each)) for each in family.settings]
        for setting, text in described:
            _add(group, setting.name, nargs=_values_taken(setting, words), help=text)
    for word in words:
        if flag := re.match(r"--([A-Za-z][\w-]*)(=|$)", word):
            _add(parser, flag[1], nargs="?", help=argparse.SUPPRESS)
