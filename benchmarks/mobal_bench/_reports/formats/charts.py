"""Where the marks of the leaderboard's charts go. The page draws them, so that they follow its colours."""

import math
from typing import Any, NamedTuple

import numpy as np

from mobal_bench._reports.columns import duration, figure
from mobal_bench._reports.scores.boards import Board
from mobal_bench._reports.scores.overviews import Profiles

Row = dict[str, Any]
_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _TOP, _ROOM_FOR_NAMES = 460, 250, 46, 36, 10, 110
_LINE, _MOST_NAMED, _CURVE_POINTS, _WIDE_RANGE = 12, 12, 20, 8


class Bar(NamedTuple):
    """In percent of the track."""

    length: float
    low: float
    high: float
    is_cut: bool


def bars(rows: list[Row]) -> list[Bar]:
    """The scale ends near the typical row, so that one hopeless agent does not flatten the rest."""
    means = [row["mean"] for row in rows]
    start = min(0, 1.1 * min(means))
    end = max(start + 1e-9, min(max(means), start + 2.5 * (float(np.median(means)) - start)))

    def place(value: float) -> float:
        return round(float(np.clip(92 * (value - start) / (end - start), 0, 100)), 1)

    intervals = (row.get("ci95") or [row["mean"]] * 2 for row in rows)
    return [
        Bar(place(mean), place(low), place(high), mean > end + 1e-9)
        for mean, (low, high) in zip(means, intervals, strict=True)
    ]


def heat(value: float, rows: list[Row], key: str) -> int:
    """From 0 for the cheapest in a column to 5 for three times its cost. Costs near zero count as alike."""
    column = [row[key] for row in rows if row[key] is not None]
    excess = (value - min(column)) / (abs(min(column)) + 0.1 * abs(float(np.median(column))) + 1)
    return int(np.searchsorted([0.05, 0.2, 0.5, 1, 2], excess))


class Mark(NamedTuple):
    name: str
    points: list[tuple[float, float]]
    name_height: float


class Chart(NamedTuple):
    title: str
    x_title: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    marks: list[Mark]


class _Axis:
    def __init__(self, values: list[float], start: float, end: float, logarithmic: bool) -> None:
        self._scale = np.log10 if logarithmic else np.asarray
        low, high = self._scale([min(values), max(values)])
        if logarithmic:
            self.ticks = [10.0**power for power in range(math.floor(low), math.ceil(high + 1e-9) + 1)]
        else:
            rough = (max(high, 0) - min(low, 0)) / 4 or 1
            step = min(
                size * 10.0 ** math.floor(math.log10(rough))
                for size in (1, 2, 5, 10)
                if size * 10.0 ** math.floor(math.log10(rough)) >= rough
            )
            self.ticks = [
                step * n
                for n in range(math.floor(min(low, 0) / step), max(math.ceil(high / step), 0) + 1 + (high == low == 0))
            ]
        self._ends = self._scale([self.ticks[0], self.ticks[-1]]), [start, end]

    def __call__(self, value: float) -> float:
        return round(float(np.interp(self._scale(value), *self._ends)), 1)


def _chart(title: str, x_title: str, series: dict[str, list[tuple[float, float]]], in_seconds: bool) -> Chart:
    xs, ys = ([point[axis] for points in series.values() for point in points] for axis in (0, 1))
    across = _Axis(xs, _LEFT, _WIDTH - _ROOM_FOR_NAMES, in_seconds)
    up = _Axis(ys, _HEIGHT - _BOTTOM, _TOP, min(ys) > 0 and max(ys) > _WIDE_RANGE * min(ys) and in_seconds)
    marks, height = [], float(_HEIGHT - _BOTTOM + _LINE)
    for number, (name, points) in enumerate(sorted(series.items(), key=lambda item: item[1][-1][1])):
        height = max(min(up(points[-1][1]), height - _LINE), _TOP + _LINE * (len(series) - 1 - number))
        marks.append(Mark(name, [(across(x), up(y)) for x, y in points], height))
    x_ticks = [(across(tick), duration(tick).replace(".0", "") if in_seconds else f"{tick:g}") for tick in across.ticks]
    return Chart(
        title,
        x_title,
        x_ticks,
        [(up(tick), f"{tick:g}" if abs(tick) < 1e6 else figure(tick)) for tick in up.ticks],
        marks,
    )


Series = dict[str, list[tuple[float, float]]]


def time_series(rows: list[Row]) -> Series:
    """For each of the cheapest few agents one point: the time for a decision, and the cost."""
    timed = [row for row in rows if row["status"] == "ok" and row["online_seconds_per_step"] > 1e-12][:_MOST_NAMED]
    return {row["agent"]: [(row["online_seconds_per_step"], row["mean"])] for row in timed}


def step_series(board: Board | None) -> Series:
    """For each of the cheapest few agents, the mean cost so far at some steps."""
    series = {}
    for standing in board.ranked[:_MOST_NAMED] if board else ():
        steps = standing.runs[0].any_result["cost_curve"]["steps"]
        means = standing.average(lambda result: result["cost_curve"]["mean"])
        shown = np.unique(np.linspace(0, len(steps) - 1, _CURVE_POINTS).round().astype(int))
        series[standing.agent] = [(steps[place], means[place]) for place in shown]
    return series


def cost_against_time(rows: list[Row]) -> Chart | None:
    series = time_series(rows)
    return _chart("Cost against the time for a decision", "time for a decision", series, True) if series else None


def cost_over_steps(board: Board | None) -> Chart | None:
    series = step_series(board)
    return _chart("Mean cost so far", "step", series, False) if series else None


def profile_chart(profiles: Profiles) -> Chart:
    """Each line is a staircase. The names stand in a list, since all lines end at the same height."""
    across = _Axis(profiles.thresholds.tolist(), _LEFT, _WIDTH - _ROOM_FOR_NAMES, profiles.is_logarithmic)
    up = _Axis([0, 100], _HEIGHT - _BOTTOM, _TOP, False)
    marks = []
    for number, (name, shares) in enumerate(profiles.shares.items()):
        corners = zip(np.repeat(profiles.thresholds, 2)[1:], np.repeat(100 * shares, 2), strict=False)
        marks.append(Mark(name, [(across(x), up(y)) for x, y in corners], _TOP + 1.3 * _LINE * number))
    return Chart(
        title="Share that costs no more",
        x_title="cost per step",
        x_ticks=[(across(tick), f"{tick:g}") for tick in across.ticks],
        y_ticks=[(up(tick), f"{tick:g}%") for tick in up.ticks],
        marks=marks,
    )
