"""The leaderboard as one HTML file that needs nothing else."""

from collections import defaultdict
from operator import itemgetter
from pathlib import Path
from typing import Any

import jinja2

from mobal_bench._reports import charts
from mobal_bench._reports.columns import figure, printable
from mobal_bench._reports.overviews import overviews, profiles
from mobal_bench._reports.tables import Table, cell_columns
from mobal_bench._tasks.registry import installed_family

_MOST_HEADLINES, _MOST_FILTERED_VALUES = 3, 12


def _filtered_by(table: Table) -> dict[str, str]:
    """The task's settings, with those that a total's cells share. A told value stands in for one that is off."""
    cells = list(table.total.cells.values()) if table.total else [{}]
    shared = {name: value for name, value in cells[0].items() if all(cell.get(name) == value for cell in cells)}
    task = shared | table.task
    task |= {name: value for name, value in (task.get("told") or {}).items() if not task.get(name)}
    return {name: str(value) for name, value in task.items() if value is not None and name != "env_identity"}


def render(template: str, **values: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "pages")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"figure": figure, "printable": printable}
    return environment.get_template(template).render(**values)


def in_order(table: Table) -> list[dict[str, Any]]:
    """Quoted scores in their place among the measured ones."""
    return sorted(table.with_footnotes()[0], key=lambda row: (row.get("mean", float("inf")), row["status"] != "ok"))


def _prominence(table: Table) -> tuple[object, ...]:
    """Totals first, then the tasks that differ least from their problem's defaults, then those with most agents."""
    family = installed_family(table.task["env"])
    settings = (
        [each for each in family.settings if each.name not in (table.total.shown_as if table.total else ())]
        if family
        else []
    )
    unusual = sum(table.task.get(each.name, each.default) != each.default for each in settings) + (
        table.task["scenario"] != "known"
    )
    kind = (bool(table.total.worst_over), unusual, table.total.name) if table.total else (False, unusual, "")
    return table.total is None, *kind, -len(table.rows)


def _headlines(ordered: list[Table]) -> list[Table]:
    """The foremost table of each kind of total, or without totals the foremost of all."""
    scored = [table for table in ordered if any(row["status"] == "ok" for row in table.rows)]
    firsts = {table.total.name: table for table in reversed(scored) if table.total}
    return sorted(firsts.values(), key=_prominence)[:_MOST_HEADLINES] or scored[:1]


def verdict(table: Table) -> str:
    scored = sorted((row for row in table.rows if row["status"] == "ok"), key=itemgetter("rank"))
    first, *others = scored
    level = [row["agent"] for row in scored if row["rank"] == first["rank"]]
    if len(level) > 1:
        return f"{', '.join(level)} cannot be told apart at the top."
    if not others:
        return f"{first['agent']} costs {figure(first['mean'])}."
    second = min(others, key=itemgetter("mean"))
    lead = second["mean"] - first["mean"]
    if lead <= 0:
        return f"{first['agent']} is best on the episodes that the others played too."
    share = f" ({lead / second['mean']:.0%})" if first["mean"] > 0 else ""
    return f"{first['agent']} is best, {figure(lead)}{share} below {second['agent']}."


def _short_runs(table: Table) -> dict[str, int]:
    """The agents with fewer episodes than another, and their counts."""
    counts = {row["agent"]: row["episodes"] for row in table.rows if "episodes" in row}
    most = max(counts.values(), default=0)
    return {agent: count for agent, count in counts.items() if count < most}


def _filters(tables: list[Table]) -> dict[str, list[str]]:
    values = defaultdict(set)
    for table in tables:
        for name, value in _filtered_by(table).items():
            values[name].add(value)
    several = {name: sorted(found) for name, found in values.items() if len(found) > 1}
    return {name: found for name, found in several.items() if name == "env" or len(found) <= _MOST_FILTERED_VALUES}


def _profile_charts(tables: list[Table], headlines: list[Table]) -> list[tuple[str, charts.Chart]]:
    """Of the totals that the page opens on, and of the tasks that belong to no total."""
    shown = [each for each in overviews(tables) if not each.total or any(each.total is table for table in headlines)]
    return [(each.title, charts.profile_chart(found)) for each in shown if (found := profiles(each))]


def html(tables: list[Table]) -> str:
    ordered = sorted(tables, key=_prominence)
    helpers = {"charts": charts, "in_order": in_order, "verdict": verdict, "cell_columns": cell_columns}
    helpers |= {"filtered_by": _filtered_by, "short_runs": _short_runs}
    headlines = _headlines(ordered)
    drawn = _profile_charts(tables, headlines)
    return render(
        "leaderboard.html", tables=ordered, headlines=headlines, profiles=drawn, filters=_filters(ordered), **helpers
    )
