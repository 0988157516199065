"""The leaderboard as one HTML file that needs nothing else."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from mobal_bench._leaderboard.about import about_of
from mobal_bench._reports.columns import Column, figure, printable
from mobal_bench._reports.formats import charts
from mobal_bench._reports.scores.headlines import attackers_sent_in, headline, summaries_of
from mobal_bench._reports.scores.overviews import overviews, profiles
from mobal_bench._reports.scores.tables import Table
from mobal_bench._runs.episode_totals import Result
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
    import jinja2  # Importing it would delay every run, though few make a page.

    loader = jinja2.FileSystemLoader(Path(__file__).parent / "pages")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"figure": figure, "printable": printable}
    return environment.get_template(template).render(**values)


def in_order(table: Table) -> list[dict[str, Any]]:
    """Quoted scores in their place among the measured ones."""
    return sorted(table.with_footnotes()[0], key=lambda row: (row.get("mean", float("inf")), row["status"] != "ok"))


def _entries_in(table: Table) -> int:
    """How many of a total's rows were read from entries."""
    return sum(any(about_of(run.any_result) for run in own[0].runs) for own in table.contenders.values())


def _prominence(table: Table) -> tuple[object, ...]:
    """Totals first, then the tasks that differ least from their problem's defaults, then most entries and agents."""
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
    return table.total is None, *kind, -_entries_in(table), -len(table.rows)


def _foremost(ordered: list[Table]) -> list[Table]:
    """The first table of each kind of total, or without totals the first of all."""
    scored = [table for table in ordered if any(row["status"] == "ok" for row in table.rows)]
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


def _profile_charts(tables: list[Table], headlines: list[Table]) -> list[tuple[str, charts.Chart]]:
    """Of the totals that the page opens on, and of the tasks that belong to no total."""
    every = overviews(tables)
    shown = [each for table in headlines for each in every if each.total is table]
    shown += [each for each in every if not each.total]
    return [(each.title, charts.profile_chart(found)) for each in shown if (found := profiles(each))]


def html(tables: list[Table], results: list[Result]) -> str:
    known = summaries_of(results)
    ordered = sorted(tables, key=_prominence)
    foremost = _foremost(ordered)
    headlines = [headline(table, known) for table in foremost]
    shown = dict.fromkeys(row["agent"] for each in headlines for row in (*each.rivals, *each.ablations))
    return render(
        "leaderboard.html",
        tables=ordered,
        headlines=headlines,
        agents=[known[label] for label in shown if label in known and known[label].description],
        attackers=attackers_sent_in(results),
        profiles=_profile_charts(tables, foremost),
        filters=_filters(ordered),
        charts=charts,
        in_order=in_order,
        task_columns=_task_columns,
        filtered_by=_filtered_by,
    )
