"""`mobal report`."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mobal_bench._cli.commands import save
from mobal_bench._cli.commands.stored.learning_curves import report_curves
from mobal_bench._evaluation import load
from mobal_bench._reports.reading import sources
from mobal_bench._reports.results import Results
from mobal_bench._runs.store import LOG, MANIFEST
from mobal_gym import UsageError

_STDOUT = Path("-")
_IN_FOLDER = {
    "html": "leaderboard.html",
    "markdown": "leaderboard.md",
    "csv": "leaderboard.csv",
    "latex": "leaderboard.tex",
}
"""The files that `--out` gets."""


def _writers(arguments: Namespace) -> dict[str, Callable[[Results], str]]:
    """By the format's flag."""
    return {
        "html": partial(Results.to_html, quotes=arguments.show_quotes),
        "markdown": partial(Results.to_markdown, runs=arguments.show_runs, quotes=arguments.show_quotes),
        "csv": partial(Results.to_csv, runs=arguments.show_runs, quotes=arguments.show_quotes),
        "latex": partial(
            Results.to_latex, per_task=arguments.per_task, runs=arguments.show_runs, quotes=arguments.show_quotes
        ),
        "json": Results.to_json,
    }


def _groups(given: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for text in given:
        label, _, pattern = text.partition("=")
        if not label.strip() or not pattern:
            raise UsageError(f"--group {text} must be LABEL=PATTERN, such as mine='seed*'")
        groups.setdefault(label, []).append(pattern)
    return groups


def _targets(arguments: Namespace) -> dict[Path, Callable[[Results], str]]:
    inputs = [source for run in arguments.runs for source in sources(run)]
    targets: dict[Path, Callable[[Results], str]] = {}
    for name, write in _writers(arguments).items():
        in_folder = arguments.out / _IN_FOLDER[name] if arguments.out and name in _IN_FOLDER else None
        if path := getattr(arguments, name) or in_folder:
            if path.name in (MANIFEST, LOG) or path.resolve() in (each.resolve() for each in inputs):
                raise UsageError(f"--{name} {path} would overwrite stored results; choose another file")
            if path.resolve() in map(Path.resolve, targets):
                raise UsageError(f"--{name} {path} is where another format goes; give each its own file")
            targets[path] = write
    return targets


def run(arguments: Namespace) -> int:
    if arguments.pdf and (arguments.pdf.is_file() or arguments.pdf.suffix.lower() == ".pdf"):
        raise UsageError(f"--pdf is {arguments.pdf}; give a folder, since each figure gets a file of its own")
    arguments.runs = report_curves(arguments)
    if not arguments.runs:
        return 0
    targets = _targets(arguments)
    results = load(arguments.runs, group=_groups(arguments.group or []))
    for path, write in targets.items():
        if path == _STDOUT:
            print(write(results), end="")
        else:
            save(path, write(results))
    if folder := arguments.pdf or arguments.out:
        for name, content in results.to_pdf().items():
            save(folder / name, content)
    if _STDOUT not in targets:
        results.show(runs=arguments.show_runs, quotes=arguments.show_quotes)
    return 0
