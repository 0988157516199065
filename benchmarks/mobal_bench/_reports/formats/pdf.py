"""The report's figures as PDF files for a paper: vector graphics with embedded TrueType fonts."""

import io
import math
import textwrap
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from mobal_bench._reports.columns import printable
from mobal_bench._reports.formats import charts
from mobal_bench._reports.scores.overviews import Overview, Profiles, overviews, profiles
from mobal_bench._reports.scores.tables import Table

_STYLE: dict[Any, Any] = {
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
}
_WIDTH, _PANELS_ACROSS, _PANELS_ON_A_PAGE, _NAME_WIDTH = 5.5, 3, 12, 28
_WIDE_RANGE = 10
_DASHES, _MARKERS, _COLOURS = ("-", "--", "-.", ":"), "os^Dv", 10

Panels = list[tuple[str, Table]]


def as_pdf(*pages: Figure) -> bytes:
    """The same figures give the same bytes."""
    output = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}), PdfPages(output, metadata={"CreationDate": None}) as file:
        for page in pages:
            file.savefig(page)
    return output.getvalue()


def files(tables: list[Table]) -> Iterator[tuple[str, bytes]]:
    """For each suite the name and the contents of each figure."""
    for overview in overviews(tables):
        with matplotlib.rc_context(_STYLE):
            drawn = {
                f"{overview.name}-{kind}.pdf": as_pdf(*pages) for kind, pages in _figures(overview).items() if pages
            }
        yield from drawn.items()


def _figures(overview: Overview) -> dict[str, list[Figure]]:
    tasks = _scored(overview.tasks)
    summary = _scored([("", overview.total)]) if overview.total else tasks
    agents = dict.fromkeys(row["agent"] for _, table in (*summary, *tasks) for row in _measured(table))
    order = {agent: number for number, agent in enumerate(agents)}
    found = profiles(overview)
    return {
        "costs": [_costs(page) for page in _pages(summary)],
        "profile": [_profile(found, order)] if found else [],
        "time": [_time(page, order) for page in _pages(summary)],
        "steps": [_steps(page, order) for page in _pages(tasks)],
    }


def _measured(table: Table) -> list[charts.Row]:
    return [row for row in table.rows if row["status"] == "ok"]


def _scored(panels: Panels) -> Panels:
    return [(heading, table) for heading, table in panels if _measured(table)]


def _pages(panels: Panels) -> list[Panels]:
    return [panels[start : start + _PANELS_ON_A_PAGE] for start in range(0, len(panels), _PANELS_ON_A_PAGE)]


def _name(agent: str) -> str:
    return textwrap.fill(printable(agent), _NAME_WIDTH)


def _grid(headings: list[str], height: float, across: int = _PANELS_ACROSS) -> tuple[Figure, list[Axes]]:
    """A panel of `height` inches for each heading. A single one needs none."""
    across = min(across, len(headings))
    down = math.ceil(len(headings) / across)
    figure = Figure(figsize=(_WIDTH, 0.9 + height * down), layout="constrained")
    axes = [figure.add_subplot(down, across, number + 1) for number in range(len(headings))]
    for panel, heading in zip(axes, headings, strict=True):
        panel.set_title(textwrap.fill(printable(heading), 80 // across) if len(headings) > 1 else "")
    return figure, axes


def _style(number: int) -> dict[str, Any]:
    """Lines differ in print without colour too."""
    return {"color": f"C{number % _COLOURS}", "linestyle": _DASHES[number % len(_DASHES)], "linewidth": 1.2}


def _finish(figure: Figure, lines: dict[str, Any], x_title: str, y_title: str) -> Figure:
    figure.supxlabel(x_title, size="medium")
    figure.supylabel(y_title, size="medium")
    figure.legend(list(lines.values()), list(map(_name, lines)), loc="outside upper center", ncols=3)
    return figure


def _use_logarithms(panel: Axes, side: str = "x") -> None:
    """With labels in plain text, since mathematics is switched off for the sake of users' names."""
    panel.set(**{f"{side}scale": "log"})
    axis = panel.xaxis if side == "x" else panel.yaxis
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _spans_a_wide_range(rows: list[charts.Row]) -> bool:
    """Then one hopeless agent would flatten the others on a linear axis."""
    means = [row["mean"] for row in rows]
    return bool(0 < _WIDE_RANGE * min(means) < max(means))


def _costs(panels: Panels) -> Figure:
    """Each agent's mean and interval, and a tick for each training run of a method."""
    height = 0.3 + 0.2 * max(len(_measured(table)) for _, table in panels)
    figure, axes = _grid([heading for heading, _ in panels], height, across=2)
    for panel, (_, table) in zip(axes, panels, strict=True):
        rows = _measured(table)
        for place, row in enumerate(rows):
            panel.plot(row["ci95"] or [row["mean"]] * 2, [place, place], color="C0", linewidth=2)
            panel.plot(row["mean"], place, "o", color="C0", markersize=4)
            if "runs" in row:
                panel.plot(row["run_means"].sum(axis=1), np.full(row["runs"], place), "|", color="black")
        panel.set_yticks(range(len(rows)), [_name(row["agent"]) for row in rows])
        panel.set_ylim(len(rows) - 0.5, -0.5)
        if _spans_a_wide_range(rows):
            _use_logarithms(panel)
            panel.set_xlim(left=min(row["mean"] for row in rows) / 4)
    figure.supxlabel("mean cost, with its 95% interval", size="medium")
    return figure


def _profile(found: Profiles, order: dict[str, int]) -> Figure:
    figure, (panel,) = _grid([""], 2.3)
    lines = {
        agent: panel.step(found.thresholds, shares, where="post", **_style(order[agent]))[0]
        for agent, shares in found.shares.items()
    }
    panel.set_ylim(0, 1.02)
    if found.is_logarithmic:
        _use_logarithms(panel)
    return _finish(figure, lines, "cost per step, at most", "share of runs and tasks")


def _time(panels: Panels, order: dict[str, int]) -> Figure:
    figure, axes = _grid([heading for heading, _ in panels], 1.8)
    lines = {}
    for panel, (_, table) in zip(axes, panels, strict=True):
        for agent, ((seconds, cost),) in charts.time_series(table.rows).items():
            marker = _MARKERS[order[agent] % len(_MARKERS)]
            (lines[agent],) = panel.plot(1000 * seconds, cost, marker, color=_style(order[agent])["color"])
        _use_logarithms(panel)
        if _spans_a_wide_range(_measured(table)):
            _use_logarithms(panel, "y")
        low, high = np.log10(panel.get_xlim())
        panel.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    return _finish(figure, lines, "time for a decision (ms)", "mean cost")


def _steps(panels: Panels, order: dict[str, int]) -> Figure:
    figure, axes = _grid([heading for heading, _ in panels], 1.6)
    lines = {}
    for panel, (_, table) in zip(axes, panels, strict=True):
        for agent, points in charts.step_series(table.board).items():
            (lines[agent],) = panel.plot(*zip(*points, strict=True), **_style(order[agent]))
        if _spans_a_wide_range(_measured(table)):
            _use_logarithms(panel, "y")
    return _finish(figure, lines, "step", "mean cost so far")
