"""Learning curves as a figure, a page, a CSV file and a few lines of text."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mobal_bench._messages import printable
from mobal_bench._reports.charts.chart import Axis, Chart, Panels, Series, spans_a_wide_range, styles_of
from mobal_bench._reports.columns import figure
from mobal_bench._reports.formats import page, text
from mobal_bench._training.curves import Curve, Point

FORMATS = ("html", "png", "pdf", "csv")


def _by_task(curves: Sequence[Curve]) -> dict[str, list[Curve]]:
    by_task = defaultdict(list)
    for curve in curves:
        by_task[curve.task].append(curve)
    return by_task


def _short_count(steps: float) -> str:
    size, suffix = next((unit for unit in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if steps >= unit[0]), (1, ""))
    return f"{steps / size:g}{suffix}"


def _chart(task: str, curves: Sequence[Curve]) -> Chart:
    """Return the chart of one task. Its limits follow the seeds, since the band of a few can dwarf their lines."""
    series = []
    for curve in curves:
        steps, _, _, means, lows, highs = np.array(curve.points, float).T
        seeds = [(log.steps, log.costs) for log in curve.logs]
        series.append(Series(curve.label, steps, means, (lows, highs), seeds, f" ({curve.seeds})"))
    costs = np.concatenate([log.costs for curve in curves for log in curve.logs])
    if spans_a_wide_range(costs):
        cost = Axis("cost of an episode (log scale)", True, (costs.min() / 1.4, costs.max() * 1.4))
    else:
        margin = np.ptp(costs) / 4 or 1
        cost = Axis("cost of an episode", limits=(costs.min() - margin, costs.max() + margin))
    return Chart(task, Axis("environment steps", limits=(0, None), text=_short_count), cost, series)


def _ending(curve: Curve) -> str:
    last = curve.points[-1]
    said = f"{curve.label} costs {figure(last.cost_mean)} after {last.steps:,} steps"
    if last.cost_low is None or last.cost_high is None:
        return printable(f"{said} (1 seed, so no interval)")
    return printable(f"{said} ({last.runs} seeds, 95% interval {figure(last.cost_low)} to {figure(last.cost_high)})")


def summary(curves: Sequence[Curve]) -> str:
    lines = []
    for task, shown in _by_task(curves).items():
        lines += [f"Learning curves for {printable(task)}", *(f"  {_ending(curve)}" for curve in shown)]
    return "\n".join(lines)


def written(curves: Sequence[Curve], kind: str) -> str | bytes:
    """Return the contents of a file in one of the `FORMATS`. A figure has a panel for each task."""
    if kind == "csv":
        rows = ([curve.label, curve.task, *point] for curve in curves for point in curve.points)
        return text.spreadsheet(["method", "task", *Point._fields], rows)
    from mobal_bench._reports.charts import drawing

    by_task = _by_task(curves)
    charts = [_chart(task, shown) for task, shown in by_task.items()]
    if kind == "html":
        panels = [(chart, map(_ending, by_task[chart.title])) for chart in charts]
        with drawing.for_a_page(width=6) as svg:
            return page.render("curves.html", panels=panels, styles=styles_of(charts), svg=svg)
    across = math.ceil(math.sqrt(len(charts)))
    draw = drawing.pdf if kind == "pdf" else drawing.png
    return draw(Panels(charts, across, width=5.5 * across, height=2.8))
