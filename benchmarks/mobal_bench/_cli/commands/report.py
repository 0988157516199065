"""`mobal report`. It reads stored scores and training logs, and never a checkpoint."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from mobal_bench._cli.commands import save
from mobal_bench._evaluation import load
from mobal_bench._messages import say
from mobal_bench._reports.reading import sources
from mobal_bench._reports.results import Results
from mobal_bench._runs.store import LOG, MANIFEST
from mobal_bench._training import drawing, logs
from mobal_bench._training.curves import curves
from mobal_gym import UsageError

Files = list[tuple[Path, str]]
"""Each file to write, with its format."""

_STDOUT = Path("-")
_FLAGS = ("html", "markdown", "csv", "latex", "json")
_IN_FOLDER = {"html": "html", "markdown": "md", "csv": "csv", "latex": "tex"}
"""The formats that `--out` gets, with the endings of their files."""


def _groups(given: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for text in given:
        label, _, pattern = text.partition("=")
        if not label.strip() or not pattern:
            raise UsageError(f"--group {text} must be LABEL=PATTERN, such as mine='seed*'")
        groups.setdefault(label, []).append(pattern)
    return groups


def _sorted_out(runs: list[Path]) -> tuple[list[Path], list[Path]]:
    """Return the training logs, each once, and the runs that may hold scores. A folder can hold both."""
    found: dict[Path, Path] = {}
    scored = []
    for run in runs:
        own, holds_results = logs.find(run), (run / MANIFEST).exists() or sources(run) != [run]
        if not (own or holds_results) and any([*run.glob("*_steps.zip"), *run.glob("*/*_steps.zip")]):
            raise UsageError(
                f"{run} holds checkpoints and no log, and a report never loads a model; "
                "score them with mobal_bench.score_checkpoints, and give the folder that it writes"
            )
        if holds_results or not own:
            scored.append(run)
        found |= {path.resolve(): path for path in own if not holds_results or logs.has_header(path)}
    return list(found.values()), scored


def _files(arguments: Namespace, has_logs: bool, has_scores: bool) -> tuple[Files, Files]:
    """Return the files of the curves and those of the scores. Without scores, `--html` and `--csv` mean the curves."""
    named = {kind: path for kind in _FLAGS if (path := getattr(arguments, kind))}
    of_curves = [(path, path.suffix.lower().removeprefix(".")) for path in arguments.curves or ()]
    if of_curves and not has_logs:
        raise UsageError(f"--curves needs a training log; give a folder that has a {logs.LOG} in it or below it")
    if wrong := [path for path, kind in of_curves if kind not in drawing.FORMATS]:
        raise UsageError(f"--curves {wrong[0]} names no format; end it in .{', .'.join(drawing.FORMATS)}")
    if has_logs and (folder := arguments.out or arguments.pdf):
        of_curves += [(folder / f"curves.{kind}", kind) for kind in (drawing.FORMATS if arguments.out else ["pdf"])]
    if not has_scores:
        if for_scores := [kind for kind in named if kind not in drawing.FORMATS]:
            raise UsageError(f"--{for_scores[0]} writes scores, and these are training logs; add a run of mobal bench")
        return of_curves + [(path, kind) for kind, path in named.items()], []
    if arguments.out:
        named = {kind: arguments.out / f"leaderboard.{ending}" for kind, ending in _IN_FOLDER.items()} | named
    return of_curves, [(path, kind) for kind, path in named.items()]


def _refuse_overwriting(files: Files, inputs: list[Path]) -> None:
    for number, (path, kind) in enumerate(files):
        if path.name in (MANIFEST, LOG) or path.resolve() in map(Path.resolve, inputs):
            raise UsageError(f"the {kind} file {path} would overwrite stored results; choose another file")
        if any(path.resolve() == other.resolve() for other, _ in files[:number]):
            raise UsageError(f"the {kind} file {path} is where another format goes; give each its own file")


def _write(path: Path, content: str | bytes) -> None:
    if path == _STDOUT:
        print(content, end="")
    else:
        save(path, content)


def _report_scores(results: Results, files: Files, arguments: Namespace) -> None:
    rows = {"runs": arguments.show_runs, "quotes": arguments.show_quotes}
    writers = {
        "html": partial(results.to_html, quotes=arguments.show_quotes),
        "markdown": partial(results.to_markdown, **rows),
        "csv": partial(results.to_csv, **rows),
        "latex": partial(results.to_latex, per_task=arguments.per_task, **rows),
        "json": partial(results.to_json),
    }
    for path, kind in files:
        _write(path, writers[kind]())
    if folder := arguments.pdf or arguments.out:
        for name, content in results.to_pdf().items():
            save(folder / name, content)
    if _STDOUT not in vars(arguments).values():
        results.show(**rows)


def report(arguments: Namespace) -> int:
    if arguments.pdf and (arguments.pdf.is_file() or arguments.pdf.suffix.lower() == ".pdf"):
        raise UsageError(f"--pdf is {arguments.pdf}; give a folder, since each figure gets a file of its own")
    found, scored = _sorted_out(arguments.runs)
    of_curves, of_scores = _files(arguments, bool(found), bool(scored))
    _refuse_overwriting(of_curves + of_scores, [*found, *(source for run in scored for source in sources(run))])
    if found and not of_curves:
        say("to draw the learning curves, add --curves FILE.png or --out DIR")
    if drawn := curves(list(map(logs.read, found))) if of_curves or not scored else []:
        for path, kind in of_curves:
            _write(path, drawing.written(drawn, kind))
        if _STDOUT not in vars(arguments).values():
            print(drawing.summary(drawn))
    elif arguments.curves or not scored:
        raise UsageError("no log has a point yet; wait for the first checkpoint")
    if scored:
        results = load(scored, group=_groups(arguments.group or []), confirmations=arguments.confirmations or ())
        _report_scores(results, of_scores, arguments)
    return 0
