"""`mobal speed` and `mobal figures`, which measure this project itself."""

import json
import math
from argparse import Namespace
from functools import partial

from mobal_bench._cli.commands import save
from mobal_bench._figures import example, misspecification
from mobal_bench._reports.charts import drawing
from mobal_bench._reports.charts.chart import Panels
from mobal_bench._reports.formats.text import spreadsheet
from mobal_bench._speed.parts import DEFAULT_PARTS, PARTS, on_problem
from mobal_bench._workers.machine import platform_facts
from mobal_gym.checks import one_of

_FORMAT = 1


def speed(arguments: Namespace) -> int:
    chosen = [
        one_of("part", name, [*PARTS, "all"]) for name in arguments.only or (() if arguments.env else DEFAULT_PARTS)
    ]
    parts = {name: PARTS[name] for name in (PARTS if "all" in chosen else chosen)}
    parts |= {env: partial(on_problem, env) for env in arguments.env or ()}
    rows = []
    for name, part in parts.items():
        for measure, value, unit in part():
            rows.append({"part": name, "measure": measure, "value": None if math.isnan(value) else value, "unit": unit})
            if not arguments.json:
                print(f"{measure:<62}{value:>12{',.0f' if value >= 100 else '.2f'}} {unit}", flush=True)
    if arguments.json:
        print(json.dumps({"format": _FORMAT, **platform_facts(), "measures": rows}, indent=1))
    return 0


def _rounded(value: object) -> object:
    """Return a float with six digits, as a number, since a spreadsheet would get text with a minus sign marked."""
    return json.loads(f"{value:.6g}") if isinstance(value, float) and math.isfinite(value) else value


def figures(arguments: Namespace) -> int:
    figures = example.FIGURES | misspecification.FIGURES
    for name in [one_of("figure", name, figures) for name in arguments.only or example.FIGURES]:
        rows, charts = figures[name](arguments.quick)
        rounded = (map(_rounded, row.values()) for row in rows)
        panels = Panels(charts, width=1.6 + 2.4 * min(len(charts), 3), height=2.1)
        save(arguments.out / f"{name}.csv", spreadsheet(rows[0], rounded))
        save(arguments.out / f"{name}.png", drawing.png(panels))
        save(arguments.out / f"{name}.pdf", drawing.pdf(panels))
    return 0
