"""Gathers tables into suites, which the paper's table and the figures show as a whole."""

import re
from collections import Counter
from typing import NamedTuple

from mobal_bench._reports.scores.tables import Table
from mobal_bench._reports.scores.titles import title_phrases
from mobal_bench._tasks.family import Total
from mobal_bench._tasks.paths import by_file_name


class Overview(NamedTuple):
    """The cells of a total, or all the tasks that belong to no total."""

    name: str
    """For a file or a LaTeX label. No other overview of a report has it."""
    title: str
    tasks: dict[str, Table]
    """Each under a heading that tells it from the others."""
    total: Table | None


def plain_name(total: Total) -> str:
    return re.sub(r"[^a-z0-9]+", "-", total.name.lower()).strip("-") or "total"


def overviews(tables: list[Table]) -> list[Overview]:
    """A board that adds nothing up has none, so its tasks count among those of no total."""
    tables = [table for table in tables if not table.is_side_by_side]
    found = []
    for table in tables:
        if table.total:
            tasks = dict(zip(table.total.cells, table.cells, strict=True))
            found.append(Overview(plain_name(table.total), table.title, tasks, table))
    in_totals = [each.task for table in tables for each in (*table.cells, *table.further)]
    if others := [table for table in tables if not table.total and table.task not in in_totals]:
        found.append(_without_a_total(others))
    names = _numbered([each.name for each in found], "{}-{}")
    return [each._replace(name=name) for each, name in zip(found, names, strict=True)]


def _without_a_total(tables: list[Table]) -> Overview:
    """What the tasks' titles share goes in the title, and the rest in their headings."""
    phrases = [title_phrases(by_file_name(table.task)) for table in tables]
    shared = [phrase for phrase in phrases[0] if all(phrase in each for each in phrases)]
    plain = "Cost" if len(tables) == 1 else "default"
    headings = [", ".join(phrase for phrase in each if phrase not in shared) or plain for each in phrases]
    tasks = dict(zip(_numbered(headings, "{} ({})"), tables, strict=True))
    return Overview("tasks", ", ".join(shared) or "Several tasks", tasks, None)


def _numbered(names: list[str], pattern: str) -> list[str]:
    """From its second use, a name gets a number."""
    uses, numbered = Counter[str](), []
    for name in names:
        uses[name] += 1
        numbered.append(name if uses[name] == 1 else pattern.format(name, uses[name]))
    return numbered
