"""`mobal report`."""

from argparse import Namespace

from mobal_bench._commands import console, save
from mobal_bench._report import page, text
from mobal_bench._report.boards import read_results
from mobal_bench._report.tables import tables
from mobal_bench._store import LOG, MANIFEST
from mobal_gym import UsageError

_FORMATS = {
    "html": ("leaderboard.html", page.html),
    "markdown": ("leaderboard.md", text.markdown),
    "csv": ("leaderboard.csv", text.comma_separated),
    "latex": ("leaderboard.tex", text.latex),
}


def run(arguments: Namespace) -> int:
    targets = {}
    for name, (file, write) in _FORMATS.items():
        if path := getattr(arguments, name) or (arguments.out and arguments.out / file):
            if path.name in (MANIFEST, LOG) or path.resolve() in (run.resolve() for run in arguments.runs):
                raise UsageError(f"--{name} {path} would overwrite stored results; choose another file")
            targets[path] = write
    made = tables([result for run in arguments.runs for result in read_results(run)])
    for path, write in targets.items():
        save(path, write(made))
    text.show(made, console())
    return 0
