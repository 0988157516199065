"""The charts of a report, which the page and the PDF figures share."""

from collections.abc import Iterator

import numpy as np

from mobal_bench._messages import duration
from mobal_bench._reports.charts.chart import Axis, Chart, Panels, Series, spans_a_wide_range, styles_of
from mobal_bench._reports.scores.contenders import across
from mobal_bench._reports.scores.overviews import Overview, overviews
from mobal_bench._reports.scores.tables import Table
from mobal_bench._statistics.statistics import performance_profile

_MOST_AGENTS, _MOST_PROFILES, _CURVE_POINTS, _MOST_THRESHOLDS, _WIDE_PROFILE = 12, 10, 20, 200, 20


def evenly_spread(values: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many of `values`, with the first and the last among them."""
    return values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]


def costs(table: Table, title: str = "") -> Chart:
    """Return each agent's mean and interval, with a tick for each training run of a method."""
    series = []
    for place, row in enumerate(table.scored):
        runs = [(row["contender"].means.sum(axis=1), [place] * row["runs"])] if "runs" in row else []
        series.append(Series(row["agent"], [row["mean"]], [place], row["ci95"], runs))
    means = [row["mean"] for row in table.scored]
    is_wide = spans_a_wide_range(means)
    cost = Axis("mean cost, with its 95% interval", is_wide, (min(means) / 4 if is_wide else None, None))
    return Chart(title, cost, Axis("", limits=(len(series) - 0.5, -0.5)), series, "intervals")


def cost_against_time(table: Table, title: str = "") -> Chart | None:
    """Return a point for each of the cheapest few agents that were timed."""
    timed = [row for row in table.scored if row["online_seconds_per_step"] > 1e-12][:_MOST_AGENTS]
    if not timed:
        return None
    series = [Series(row["agent"], [row["online_seconds_per_step"]], [row["mean"]]) for row in timed]
    powers = np.log10([row["online_seconds_per_step"] for row in timed])
    decades = 10 ** np.floor(powers.min() - 0.05), 10 ** np.ceil(powers.max() + 0.05)
    time = Axis("time for a decision", True, decades, lambda seconds: duration(seconds).replace(".0", ""))
    return Chart(title, time, Axis("mean cost", spans_a_wide_range([row["mean"] for row in timed])), series, "points")


def cost_over_steps(table: Table, title: str = "") -> Chart:
    """Return, for each of the cheapest few agents on a task, the mean cost so far at some steps."""
    series = []
    for contender in (row["contender"] for row in table.scored[:_MOST_AGENTS]):
        steps = contender.average(lambda result: result["cost_curve"]["steps"])
        means = contender.average(lambda result: result["cost_curve"]["mean"])
        series.append(Series(contender.agent, *evenly_spread(np.c_[steps, means], _CURVE_POINTS).T))
    is_wide = spans_a_wide_range([each.y[-1] for each in series])
    return Chart(title, Axis("step", limits=(0, None)), Axis("mean cost so far", is_wide), series)


def cost_against_size(table: Table) -> list[Chart]:
    """Return the charts that a total asks for in its `sizes`, with a line for each of the cheapest few agents."""
    if not table.total or not table.scored:
        return []
    charts, rows = [], table.scored[:_MOST_AGENTS]
    for title, sizes in table.total.sizes.items():
        cells = sorted(sizes, key=sizes.__getitem__)
        along = [sizes[cell] for cell in cells]
        series = [Series(row["agent"], along, [row[f"cells.{cell}"] for cell in cells]) for row in rows]
        cost = Axis("mean cost", spans_a_wide_range(np.ravel([each.y for each in series])))
        charts.append(Chart(title, Axis("size"), cost, series, "lines and points"))
    return charts


def profile(overview: Overview) -> Chart | None:
    """Return the performance profiles of the cheapest few agents that played every task, if there are several tasks.

    Costs are per step, so that episodes of different lengths compare.
    """
    tasks = overview.tasks.values()
    steps = np.array([table.task["steps"] for table in tasks])
    finished = (each for each in across([table.contenders for table in tasks]) if not each.problem)
    cheapest = sorted(finished, key=lambda each: each.mean)[:_MOST_PROFILES]
    per_step = {each.agent: each.means / steps for each in cheapest}
    if len(tasks) < 2 or not per_step:
        return None
    values = np.concatenate([each.ravel() for each in per_step.values()])
    typical = np.median(values)
    is_wide = bool(values.min() >= 0 and typical > 0 and values.max() > _WIDE_PROFILE * np.quantile(values, 0.25))
    if is_wide:  # Costs near zero only raise the height at which a line starts.
        values = np.maximum(values, typical / _WIDE_PROFILE)
    thresholds = evenly_spread(np.unique(values), _MOST_THRESHOLDS)
    series = [Series(agent, thresholds, performance_profile(each, thresholds)) for agent, each in per_step.items()]
    share = Axis("share of runs and tasks", limits=(-0.02, 1.02), text="{:.0%}".format)
    return Chart("", Axis("cost per step, at most", is_wide), share, series, "stairs")


def pdf_files(tables: list[Table]) -> Iterator[tuple[str, bytes]]:
    """Yield, for each suite, the name and the contents of each figure."""
    from mobal_bench._reports.charts import drawing

    for overview in overviews(tables):
        tasks = [
            (table, heading * (len(overview.tasks) > 1)) for heading, table in overview.tasks.items() if table.scored
        ]
        summary = [(overview.total, "")] if overview.total else tasks
        intervals = [costs(table, heading) for table, heading in summary if table.scored]
        rows = max((len(chart.series) for chart in intervals), default=0)
        figures = {
            "costs": Panels(intervals, across=2, height=0.3 + 0.2 * rows),
            "profile": Panels([chart] if (chart := profile(overview)) else [], height=2.3),
            "time": Panels([chart for each in summary if (chart := cost_against_time(*each))]),
            "size": Panels(cost_against_size(overview.total) if overview.total else []),
            "steps": Panels([cost_over_steps(*each) for each in tasks], height=1.6),
        }
        styles = styles_of(chart for panels in figures.values() for chart in panels.charts)
        for kind, panels in figures.items():
            if panels.charts:
                yield f"{overview.name}-{kind}.pdf", drawing.pdf(panels, styles)
