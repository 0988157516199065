"""Learning curves as a figure, a page, a CSV file and a few lines of text."""

import base64
import csv
import io
import itertools
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from mobal_bench._reports.columns import figure, printable
from mobal_bench._training.curves import Curve, Point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's, which colour-blind readers can tell apart."""
_DASHES = ("-", "--", ":", "-.")
_WIDE_RANGE = 8
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>mobal-gym learning curves</title>
<link rel="icon" href="data:,">
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 50rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
img { width: 100% }
</style>
</head>
<body>
<h1>Learning curves</h1>
<p>A thick line is the mean cost of an episode over a method's training seeds, and lower is better. Its band is the 95%
interval of that mean across the seeds. Each thin line is one seed.</p>
{% for task, image, endings in panels %}
<img alt="Learning curves for {{ task }}" src="data:image/svg+xml;base64,{{ image }}">
<ul>{% for ending in endings %}<li>{{ ending }}</li>{% endfor %}</ul>
{% endfor %}
</body>
</html>
"""


def _by_task(curves: Sequence[Curve]) -> dict[str, list[Curve]]:
    tasks = dict.fromkeys(curve.task for curve in curves)
    return {task: [curve for curve in curves if curve.task == task] for task in tasks}


def _styles(curves: Sequence[Curve]) -> dict[str, tuple[str, str]]:
    """A method has the same dash and colour in every panel."""
    labels = dict.fromkeys(curve.label for curve in curves)
    return dict(zip(labels, itertools.cycle(itertools.product(_DASHES, _COLOURS))))


def _wrapped(text: str) -> str:
    """Matplotlib would read what stands between dollar signs as mathematics."""
    return textwrap.fill(printable(text), 70, max_lines=4).replace("$", r"\$")


def _draw_panel(panel: Any, curves: Sequence[Curve], styles: dict[str, tuple[str, str]]) -> None:
    from matplotlib import ticker

    costs = np.concatenate([log.costs for curve in curves for log in curve.logs])
    is_wide = costs.min() > 0 and costs.max() > _WIDE_RANGE * costs.min()
    if is_wide:
        panel.set_yscale("log")
        panel.set_ylim(costs.min() / 1.4, costs.max() * 1.4)  # A band that reaches zero has no end on this scale.
        panel.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        panel.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        panel.yaxis.set_minor_formatter(ticker.NullFormatter())
    elif margin := np.ptp(costs) / 4:  # The band of two or three seeds can be so wide as to flatten the lines.
        panel.set_ylim(costs.min() - margin, costs.max() + margin)
    handles = []
    for curve in curves:
        dash, colour = styles[curve.label]
        steps, _, _, means, lows, highs = np.array(curve.points, float).T
        panel.fill_between(steps, lows, highs, color=colour, alpha=0.18, linewidth=0)
        for log in curve.logs:
            panel.plot(log.steps, log.costs, color=colour, alpha=0.35, linewidth=0.6)
        if len(steps) == 1:
            panel.vlines(steps, lows, highs, color=colour)
        handles += panel.plot(steps, means, dash, color=colour, linewidth=1.8, marker="o" if len(steps) == 1 else "")
    panel.legend(handles, [_wrapped(f"{curve.label} ({curve.seeds})") for curve in curves], frameon=False, fontsize=8)
    panel.set_title(_wrapped(curves[0].task), fontsize=9)
    panel.set(xlabel="environment steps", ylabel="cost of an episode (log scale)" if is_wide else "cost of an episode")
    panel.set_xlim(left=0)
    panel.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(alpha=0.25)


def draw(curves: Sequence[Curve], styles: dict[str, tuple[str, str]] | None = None) -> "Figure":
    """A panel for each task."""
    from matplotlib.figure import Figure

    tasks = _by_task(curves)
    columns = math.ceil(math.sqrt(len(tasks)))
    rows = math.ceil(len(tasks) / columns)
    drawn = Figure(figsize=(6 * columns, 3.8 * rows), layout="constrained")
    for place, shown in enumerate(tasks.values(), 1):
        _draw_panel(drawn.add_subplot(rows, columns, place), shown, styles or _styles(curves))
    return drawn


def _image(kind: str, curves: Sequence[Curve], styles: dict[str, tuple[str, str]] | None = None) -> bytes:
    import matplotlib

    file = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():  # Publishers refuse Type 3 fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(curves, styles).savefig(file, format=kind, dpi=200)
    return file.getvalue()


def _ending(curve: Curve) -> str:
    last = curve.points[-1]
    text = f"{curve.label} costs {figure(last.cost_mean)} after {last.steps:,} steps"
    if last.cost_low is None or last.cost_high is None:
        return printable(f"{text} (1 seed, so no interval)")
    return printable(f"{text} ({last.runs} seeds, 95% interval {figure(last.cost_low)} to {figure(last.cost_high)})")


def summary(curves: Sequence[Curve]) -> str:
    lines = []
    for task, shown in _by_task(curves).items():
        lines += [f"Learning curves for {printable(task)}", *(f"  {_ending(curve)}" for curve in shown)]
    return "\n".join(lines)


def _page(curves: Sequence[Curve]) -> bytes:
    panels = [
        (printable(task), base64.b64encode(_image("svg", shown, _styles(curves))).decode(), map(_ending, shown))
        for task, shown in _by_task(curves).items()
    ]
    return jinja2.Template(_PAGE, autoescape=True).render(panels=panels).encode()


def _cell(text: str) -> str:
    """A spreadsheet would take some text for a formula."""
    return f"'{printable(text)}" if text.lstrip().startswith(("=", "+", "-", "@")) else printable(text)


def _comma_separated(curves: Sequence[Curve]) -> bytes:
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["method", "task", *Point._fields])
    writer.writerows([_cell(curve.label), _cell(curve.task), *point] for curve in curves for point in curve.points)
    return file.getvalue().encode()


FORMATS: dict[str, Callable[[Sequence[Curve]], bytes]] = {
    "html": _page,
    "png": partial(_image, "png"),
    "pdf": partial(_image, "pdf"),
    "csv": _comma_separated,
}
