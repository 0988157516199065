"""Figures computed afresh. Each is a function of `quick` that returns its data as rows, and its picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

Rows = list[dict[str, Any]]
Drawn = tuple[Rows, Figure]


def panels(
    titles: Sequence[str], xlabel: str, ylabels: Sequence[str], share_y: bool = True
) -> tuple[Figure, np.ndarray]:
    """A column for each title and a row for each y label."""
    figure = Figure(figsize=(2.2 + 3.2 * len(titles), 1 + 2.6 * len(ylabels)), layout="constrained", dpi=110)
    axes = figure.subplots(len(ylabels), len(titles), squeeze=False, sharey="row" if share_y else False)
    for (row, column), panel in np.ndenumerate(axes):
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set(
            title=titles[column] * (row == 0),
            ylabel=ylabels[row] * (column == 0),
            xlabel=xlabel * (row == len(ylabels) - 1),
        )
    return figure, axes


def lines(
    panel: Any, rows: Rows, x: str, y: str, by: str, label: str = "{}", band: str | None = None, **style: Any
) -> None:
    """One line for each value of the column `by`, with the column `band` shaded on both sides."""
    for value in dict.fromkeys(row[by] for row in rows):
        own = [row for row in rows if row[by] == value]
        xs, ys = [row[x] for row in own], np.array([row[y] for row in own])
        (line,) = panel.plot(xs, ys, label=label.format(value), **style)
        if band:
            half = np.array([row[band] for row in own])
            panel.fill_between(xs, ys - half, ys + half, color=line.get_color(), alpha=0.15, linewidth=0)
