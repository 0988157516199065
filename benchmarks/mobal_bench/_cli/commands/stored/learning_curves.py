"""The part of `mobal report` that is about training folders. It reads logs, and never a checkpoint."""

from argparse import Namespace
from pathlib import Path

from mobal_bench._cli.commands import save
from mobal_bench._reports.progress import say
from mobal_bench._reports.reading import sources
from mobal_bench._runs.store import MANIFEST
from mobal_bench._training import drawing, logs
from mobal_bench._training.curves import Curve, curves
from mobal_gym import UsageError

_STDOUT = Path("-")


def report_curves(arguments: Namespace) -> list[Path]:
    """Write the curves of the logs among `arguments.runs`, and return the paths that are left for the leaderboard."""
    found, scored = _sorted_out(arguments.runs)
    if arguments.curves and not found:
        raise UsageError(f"--curves needs a training log; give a folder that has a {logs.LOG} in it or below it")
    if not found:
        return scored
    targets = _targets(arguments, has_leaderboard=bool(scored))
    if not targets:
        say("to draw the learning curves, add --curves FILE.png or --out DIR")
    if scored and not targets:
        return scored
    for path, _ in targets:
        if path.resolve() in found:
            raise UsageError(f"{path} is a training log, which would be overwritten; choose another file")
    drawn = curves([logs.read(path) for path in found.values()], say)
    if drawn:
        _write(drawn, targets)
        if _STDOUT not in vars(arguments).values():
            print(drawing.summary(drawn))
    elif arguments.curves or not scored:
        raise UsageError("no log has a point yet; wait for the first checkpoint")
    return scored


def _sorted_out(runs: list[Path]) -> tuple[dict[Path, Path], list[Path]]:
    """The logs by their real paths, and the runs that may hold scores. A folder can hold both."""
    found: dict[Path, Path] = {}
    scored = []
    for run in runs:
        own = logs.find(run)
        if _holds_results(run):
            own = [path for path in own if logs.has_header(path)]
            scored.append(run)
        elif not own:
            _refuse_checkpoints(run)
            scored.append(run)
        found |= {path.resolve(): path for path in own}
    return found, scored


def _write(drawn: list[Curve], targets: list[tuple[Path, str]]) -> None:
    for path, kind in targets:
        if path == _STDOUT:
            print(drawing.written(drawn, kind), end="")
        else:
            save(path, drawing.written(drawn, kind))


def _holds_results(run: Path) -> bool:
    return (run / MANIFEST).exists() or sources(run) != [run]


def _refuse_checkpoints(run: Path) -> None:
    if any(run.glob("*_steps.zip")) or any(run.glob("*/*_steps.zip")):
        raise UsageError(
            f"{run} holds checkpoints and no log, and a report never loads a model; "
            "score them with mobal_bench.score_checkpoints, and give the folder that it writes"
        )


def _targets(arguments: Namespace, has_leaderboard: bool) -> list[tuple[Path, str]]:
    """Each file with its format. Where there is no leaderboard, `--html` and `--csv` mean the curves."""
    targets = [(path, path.suffix.lower().removeprefix(".")) for path in arguments.curves or ()]
    for path, kind in targets:
        if kind not in drawing.FORMATS:
            raise UsageError(f"--curves {path} names no format; end it in .{', .'.join(drawing.FORMATS)}")
    if arguments.out:
        targets += [(arguments.out / f"curves.{kind}", kind) for kind in drawing.FORMATS]
    elif arguments.pdf:
        targets.append((arguments.pdf / "curves.pdf", "pdf"))
    for name in ("html", "csv", "markdown", "latex", "json"):
        path = getattr(arguments, name)
        if path and any(path.resolve() == other.resolve() for other, _ in targets):
            raise UsageError(f"--{name} {path} is where another format goes; give each its own file")
        if path and not has_leaderboard:
            if name not in drawing.FORMATS:
                raise UsageError(f"--{name} writes scores, and these are training logs; add a run of mobal bench")
            targets.append((path, name))
    return targets
