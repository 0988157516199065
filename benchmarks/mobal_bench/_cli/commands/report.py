"""`mobal report`."""

from argparse import Namespace
from pathlib import Path

from mobal_bench._cli.commands import console, save
from mobal_bench._reports import page, terminal, text
from mobal_bench._reports.reading import read_results, sources
from mobal_bench._reports.tables import tables
from mobal_bench._running.store import LOG, MANIFEST
from mobal_gym import UsageError

_STDOUT = Path("-")
_FORMATS = {
    "html": ("leaderboard.html", page.html),
    "markdown": ("leaderboard.md", text.markdown),
    "csv": ("leaderboard.csv", text.comma_separated),
    "latex": ("leaderboard.tex", text.latex),
}


def run(arguments: Namespace) -> int:
    inputs, targets = [source for run in arguments.runs for source in sources(run)], {}
    for name, (file, write) in _FORMATS.items():
        if path := getattr(arguments, name) or (arguments.out and arguments.out / file):
            if path.name in (MANIFEST, LOG) or path.resolve() in (each.resolve() for each in inputs):
                raise UsageError(f"--{name} {path} would overwrite stored results; choose another file")
            targets[path] = write
    made = tables([result for source in inputs for result in read_results(source)])
    for path, write in targets.items():
        if path == _STDOUT:
            print(write(made), end="")
        else:
            save(path, write(made))
    if _STDOUT not in targets:
        terminal.show(made, console())
    return 0
