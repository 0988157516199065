"""`mobal figures`."""

import json
import math
from argparse import Namespace

from mobal_bench._cli.commands import save
from mobal_bench._figures import example, misspecification
from mobal_bench._reports.charts import drawing
from mobal_bench._reports.charts.chart import Panels
from mobal_bench._reports.formats.text import spreadsheet
from mobal_gym.checks import one_of


def _rounded(value: object) -> object:
    """Return a float with six digits, as a number, since a spreadsheet would get text with a minus sign marked."""
    return json.loads(f"{value:.6g}") if isinstance(value, float) and math.isfinite(value) else value


def run(arguments: Namespace) -> int:
    figures = example.FIGURES | misspecification.FIGURES
    for name in [one_of("figure", name, figures) for name in arguments.only or example.FIGURES]:
        rows, charts = figures[name](arguments.quick)
        rounded = (map(_rounded, row.values()) for row in rows)
        panels = Panels(charts, width=1.6 + 2.4 * min(len(charts), 3), height=2.1)
        save(arguments.out / f"{name}.csv", spreadsheet(rows[0], rounded))
        save(arguments.out / f"{name}.png", drawing.png(panels))
        save(arguments.out / f"{name}.pdf", drawing.pdf(panels))
    return 0
