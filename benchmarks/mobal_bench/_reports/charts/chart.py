"""What a chart shows, as data that needs no matplotlib."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

Numbers = Sequence[float] | np.ndarray

_WIDE_RANGE = 8
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#808080")
"""Okabe and Ito's, which colour-blind readers can tell apart. Grey stands for their black, to show on a dark page."""
_DASHES = ("solid", "dashed", "dotted")
"""Matplotlib and CSS both know them by these names."""
_MARKERS = (("o", "●"), ("s", "■"), ("^", "▲"), ("D", "◆"), ("v", "▼"))


class Axis(NamedTuple):
    title: str
    is_logarithmic: bool = False
    limits: tuple[float | None, float | None] = (None, None)
    text: Callable[[float], str] | None = None
    """Writes the value of a tick, if that is not to be a plain number."""


class Series(NamedTuple):
    name: str
    x: Numbers
    y: Numbers
    interval: tuple[Numbers, Numbers] | None = None
    """The low ends and the high ends."""
    thin_lines: Sequence[tuple[Numbers, Numbers]] = ()
    """The x and y of what goes with it, such as each training run beside their mean."""
    note: str = ""
    """What the legend adds to its name in this one chart."""


class Chart(NamedTuple):
    title: str
    x: Axis
    y: Axis
    series: list[Series]
    kind: Literal["lines", "points", "lines and points", "stairs", "bars", "intervals"] = "lines"
    """With `intervals` each series is a named row, whose mean, interval and runs lie along the x axis."""


class Panels(NamedTuple):
    """Charts in a grid, as one figure. The figure's width and the height of a row are in inches."""

    charts: list[Chart]
    across: int = 3
    width: float = 5.5
    height: float = 1.8


class Style(NamedTuple):
    colour: str
    dash: str
    marker: str
    symbol: str
    """The marker as a character, for the legend on a page."""


def styles_of(charts: Iterable[Chart]) -> dict[str, Style]:
    """Give each name one style in all the charts. Neighbours differ in print without colour too."""
    names = dict.fromkeys(series.name for chart in charts for series in chart.series)
    return {
        name: Style(_COLOURS[n % len(_COLOURS)], _DASHES[n % len(_DASHES)], *_MARKERS[n % len(_MARKERS)])
        for n, name in enumerate(names)
    }


def spans_a_wide_range(costs: Numbers) -> bool:
    """Return whether the highest cost would flatten the others on a linear axis."""
    return bool(0 < _WIDE_RANGE * np.min(costs) < np.max(costs))
