"""Figures computed afresh. Each is a function of `quick` that returns its data as rows, and its charts."""

from typing import Any

import numpy as np

from mobal_bench._reports.charts.chart import Chart, Series

Rows = list[dict[str, Any]]
Drawn = tuple[Rows, list[Chart]]


def lines(rows: Rows, x: str, y: str, by: str, name: str = "{}", band: str | None = None) -> list[Series]:
    """Return a series for each value of the column `by`, with the column `band` as its margin on both sides."""
    series = []
    for value in dict.fromkeys(row[by] for row in rows):
        xs, ys, margins = np.array([(row[x], row[y], row[band] if band else 0) for row in rows if row[by] == value]).T
        series.append(Series(name.format(value), xs, ys, (ys - margins, ys + margins) if band else None))
    return series
