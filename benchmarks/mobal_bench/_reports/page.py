"""The leaderboard as one HTML file that needs nothing else."""

import base64
import io
import warnings
from pathlib import Path

import jinja2
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mobal_bench._reports.boards import Board
from mobal_bench._reports.tables import Table, printable

_MOST_PLOTTED = 10
_WIDE_RANGE = 20


def _axes(xlabel: str, ylabel: str) -> Axes:
    axes = Figure(figsize=(5, 3.8), layout="constrained").subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def _data_uri(axes: Axes, names: list[str], means: list[float]) -> str:
    if min(means) > 0 and max(means) > _WIDE_RANGE * min(means):
        axes.set_yscale("log")
    labels = [printable(name)[:30].replace("$", r"\$") for name in names]
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.legend(axes.lines, labels, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _plots(board: Board | None) -> list[tuple[str, str]]:
    """A description and an image for each plot."""
    if board is None or not board.ranked:
        return []
    standings = board.ranked[:_MOST_PLOTTED]
    names, means = [each.agent for each in standings], [float(each.costs.mean()) for each in standings]
    over_time, compute = _axes("Step", "Mean cost so far"), _axes("Seconds a decision", "Mean cost")
    for standing, mean, colour in zip(standings, means, colormaps["tab10"](np.arange(len(means))), strict=True):
        steps = next(iter(standing.by_seed.values()))["cost_curve"]["steps"]
        over_time.plot(steps, standing.average(lambda result: result["cost_curve"]["mean"]), color=colour)
        compute.plot(
            standing.average(lambda result: result["online_seconds_per_step"]), mean, "o", color=colour, markersize=8
        )
    compute.set_xscale("log")
    return [
        ("Cost over time", _data_uri(over_time, names, means)),
        ("Cost against compute", _data_uri(compute, names, means)),
    ]


def html(tables: list[Table]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template("page.html").render(tables=[(table, _plots(table.board)) for table in tables])
