"""The leaderboard as one HTML file that needs nothing else."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from mobal_bench._leaderboard.about import about_of
from mobal_bench._messages import printable
from mobal_bench._reports.charts import of_scores
from mobal_bench._reports.charts.chart import styles_of
from mobal_bench._reports.columns import Column, figure
from mobal_bench._reports.scores.headlines import attackers_sent_in, headline, summaries_of
from mobal_bench._reports.scores.overviews import overviews
from mobal_bench._reports.scores.rows import Row
from mobal_bench._reports.scores.tables import Table
from mobal_bench._runs.episode_totals import Result
from mobal_bench._tasks.registry import installed_family

_MOST_HEADLINES, _MOST_FILTERED_VALUES = 5, 12


def _filtered_by(table: Table) -> dict[str, str]:
    """The task's settings, with those that a total's cells share. A told value stands in for one that is off."""
    cells = list(table.total.cells.values()) if table.total else [{}]
    shared = {name: value for name, value in cells[0].items() if all(cell.get(name) == value for cell in cells)}
    task = shared | table.task
    task |= {name: value for name, value in (task.get("told") or {}).items() if not task.get(name)}
    return {name: str(value) for name, value in task.items() if value is not None and name != "env_identity"}


def render(template: str, **values: Any) -> str:
    import jinja2  # Importing it would delay every run, though few make a page.

    loader = jinja2.FileSystemLoader(Path(__file__).parent / "pages")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"figure": figure, "printable": printable}
    return environment.get_template(template).render(**values)


def in_order(table: Table) -> list[dict[str, Any]]:
    """Return the rows with quoted scores in their place among the measured ones, and self-reported ones below."""

    def place(row: Row) -> tuple[bool, float, bool]:
        return row.get("self_reported", False), row.get("mean", float("inf")), row["status"] != "ok"

    return sorted(table.with_footnotes()[0], key=place)


def _prominence(table: Table) -> tuple[object, ...]:
    """Boards first, then the tasks that differ least from their problem's defaults, then most entries and agents."""
    family, total = installed_family(table.task["env"]), table.total
    defaults = {"scenario": "known"} | {each.name: each.default for each in (family.settings if family else ())}
    unusual = {name for name, default in defaults.items() if table.task.get(name, default) != default}
    if not total:
        return True, len(unusual), -len(table.rows)
    entries = sum(any(about_of(run[0].first) for run in row["contender"].runs) for row in table.scored)
    kind = not total.ranked_by, bool(total.worst_over)
    place = family.totals.index(total) if family else 0
    return False, kind, len(unusual - set(total.shown_as)), place, -entries, -len(table.rows)


def _foremost(ordered: list[Table]) -> list[Table]:
    """The first table of each kind of total, or without totals the first of all."""
    scored = [table for table in ordered if table.scored]
    firsts: dict[str, Table] = {}
    for table in scored:
        if table.total:
            firsts.setdefault(table.total.name, table)
    return list(firsts.values())[:_MOST_HEADLINES] or scored[:1]


def _task_columns(table: Table) -> list[Column]:
    """Of a total: the agent, the score, and the cost in each task."""
    return [*table.columns[1:3], *(each for each in table.columns if each.key.startswith(("cells.", "further")))]


def _filters(tables: list[Table]) -> dict[str, list[str]]:
    values = defaultdict(set)
    for table in tables:
        for name, value in _filtered_by(table).items():
            values[name].add(value)
    several = {name: sorted(found) for name, found in values.items() if len(found) > 1}
    return {name: found for name, found in several.items() if name == "env" or len(found) <= _MOST_FILTERED_VALUES}


def _bars(rows: list[Row]) -> list[list[float]]:
    """Return each row's mean and the ends of its interval, in percent of a bar's track.

    The scale ends near the typical row, at 92, so that one hopeless agent does not flatten the rest.
    """
    means = [row["mean"] for row in rows]
    start = min(0, 1.1 * min(means))
    end = max(start + 1e-9, min(max(means), start + 2.5 * (float(np.median(means)) - start)))
    values = np.array([[row["mean"], *(row.get("ci95") or [row["mean"]] * 2)] for row in rows])
    return list(np.clip(92 * (values - start) / (end - start), 0, 100).round(1).tolist())


def _bars_by_cell(table: Table, rows: list[Row]) -> dict[tuple[str, str], list[float]]:
    """Return the bars of a board that sets tasks side by side, by agent and cell. They share one scale."""
    scores = {
        (row["agent"], label): {"mean": row[f"cells.{label}"], "ci95": row[f"ci95.{label}"]}
        for row in rows
        if row["status"] == "ok"
        for label in (table.total.cells if table.total else ())
    }
    return dict(zip(scores, _bars(list(scores.values())), strict=True))


def _heat(value: float, rows: list[Row], key: str) -> int:
    """From 0 for the cheapest in a column to 5 for three times its cost. Costs near zero count as alike."""
    column = [row[key] for row in rows if row[key] is not None]
    excess = (value - min(column)) / (abs(min(column)) + 0.1 * abs(float(np.median(column))) + 1)
    return int(np.searchsorted([0.05, 0.2, 0.5, 1, 2], excess))


def html(tables: list[Table], results: list[Result]) -> str:
    from mobal_bench._reports.charts import drawing

    known = summaries_of(results)
    ordered = sorted(tables, key=_prominence)
    foremost, suites = _foremost(ordered), overviews(tables)
    headlines = [headline(table, known) for table in foremost]
    rows = (row for each in headlines for row in (*each.table.scored, *each.ablations))
    shown = dict.fromkeys(row["contender"].stored_label for row in rows)
    profiled = [each for table in (*foremost, None) for each in suites if each.total is table]
    profiles = [chart._replace(title=each.title) for each in profiled if (chart := of_scores.profile(each))]
    timed = [each.table for each in headlines if not each.table.is_side_by_side]
    times = [chart for table in timed if (chart := of_scores.cost_against_time(table, table.title))]
    sizes = [chart for table in foremost for chart in of_scores.cost_against_size(table)]
    with drawing.for_a_page() as svg:
        return render(
            "leaderboard.html",
            tables=ordered,
            headlines=headlines,
            agents=[known[label] for label in shown if label in known and known[label].description],
            attackers=attackers_sent_in(results),
            profiles=profiles,
            times=times,
            sizes=sizes,
            filters=_filters(ordered),
            charts=of_scores,
            styles_of=styles_of,
            svg=svg,
            bars_of=_bars,
            bars_by_cell=_bars_by_cell,
            heat_of=_heat,
            in_order=in_order,
            task_columns=_task_columns,
            filtered_by=_filtered_by,
        )
