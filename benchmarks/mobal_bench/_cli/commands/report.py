"""`mobal report`."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from mobal_bench._cli.commands import save
from mobal_bench._evaluation import load
from mobal_bench._reports.reading import sources
from mobal_bench._reports.results import Results
from mobal_bench._running.store import LOG, MANIFEST
from mobal_gym import UsageError

_STDOUT = Path("-")
_FORMATS: dict[str, tuple[str, Callable[[Results], str]]] = {
    "html": ("leaderboard.html", Results.to_html),
    "markdown": ("leaderboard.md", Results.to_markdown),
    "csv": ("leaderboard.csv", Results.to_csv),
    "latex": ("leaderboard.tex", Results.to_latex),
}


def run(arguments: Namespace) -> int:
    inputs = [source for run in arguments.runs for source in sources(run)]
    targets: dict[Path, Callable[[Results], str]] = {}
    for name, (file, write) in _FORMATS.items():
        if path := getattr(arguments, name) or (arguments.out and arguments.out / file):
            if path.name in (MANIFEST, LOG) or path.resolve() in (each.resolve() for each in inputs):
                raise UsageError(f"--{name} {path} would overwrite stored results; choose another file")
            if path.resolve() in map(Path.resolve, targets):
                raise UsageError(f"--{name} {path} is where another format goes; give each its own file")
            targets[path] = write
    results = load(arguments.runs)
    for path, write in targets.items():
        if path == _STDOUT:
            print(write(results), end="")
        else:
            save(path, write(results))
    if _STDOUT not in targets:
        results.show()
    return 0
