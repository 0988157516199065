"""Gathers tables into suites, which the paper's table and the figures show as a whole."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from mobal_bench._reports.scores.boards import run_means, title_phrases
from mobal_bench._reports.scores.tables import Table, across
from mobal_bench._statistics.statistics import performance_profile
from mobal_bench._tasks.paths import by_file_name

_MOST_PROFILES, _MOST_THRESHOLDS, _WIDE_RANGE = 10, 200, 20


class Overview(NamedTuple):
    """The cells of a total, or all the tasks that belong to no total."""

    name: str
    """For a file or a LaTeX label. No other overview of a report has it."""
    title: str
    tasks: list[tuple[str, Table]]
    """Each with a heading that tells it from the others."""
    total: Table | None


def overviews(tables: list[Table]) -> list[Overview]:
    by_board = {id(table.board): table for table in tables if table.board}
    found = []
    for table in tables:
        if table.total:
            cells = [by_board[id(board)] for board in table.cells]
            name = re.sub(r"[^a-z0-9]+", "-", table.total.name.lower()).strip("-") or "total"
            found.append(Overview(name, table.title, list(zip(table.total.cells, cells, strict=True)), table))
    in_totals = {id(board) for table in tables for board in (*table.cells, *table.further)}
    if others := [table for key, table in by_board.items() if key not in in_totals]:
        found.append(_without_a_total(others))
    names = _numbered([each.name for each in found], "{}-{}")
    return [each._replace(name=name) for each, name in zip(found, names, strict=True)]


def _without_a_total(tables: list[Table]) -> Overview:
    """What the tasks' titles share goes in the title, and the rest in their headings."""
    phrases = [title_phrases(by_file_name(table.task)) for table in tables]
    shared = [phrase for phrase in phrases[0] if all(phrase in each for each in phrases)]
    plain = "Cost" if len(tables) == 1 else "default"
    headings = [", ".join(phrase for phrase in each if phrase not in shared) or plain for each in phrases]
    tasks = list(zip(_numbered(headings, "{} ({})"), tables, strict=True))
    return Overview("tasks", ", ".join(shared) or "Several tasks", tasks, None)


def _numbered(names: list[str], pattern: str) -> list[str]:
    """From its second use, a name gets a number."""
    uses, numbered = Counter[str](), []
    for name in names:
        uses[name] += 1
        numbered.append(name if uses[name] == 1 else pattern.format(name, uses[name]))
    return numbered


class Profiles(NamedTuple):
    thresholds: np.ndarray
    """Costs per step, rising."""
    shares: dict[str, np.ndarray]
    """For each agent and threshold, the share of its pairs of a run and a task that cost no more."""
    is_logarithmic: bool


def profiles(overview: Overview) -> Profiles | None:
    """Of the cheapest few agents that played every task. Costs are per step, so that lengths of episodes compare."""
    boards = [table.board for _, table in overview.tasks if table.board]
    steps = np.array([board.task["steps"] for board in boards])
    costs = {own[0].agent: run_means(own) / steps for own in across(boards)[0][:_MOST_PROFILES]}
    if len(boards) < 2 or not costs:
        return None
    values = np.concatenate([each.ravel() for each in costs.values()])
    thresholds, typical = np.unique(values), np.median(values)
    is_logarithmic = bool(values.min() >= 0 and typical > 0 and values.max() > _WIDE_RANGE * np.quantile(values, 0.25))
    if is_logarithmic:  # Costs near zero only raise the height at which a line starts.
        lowest = max(thresholds[0], typical / _WIDE_RANGE)
        thresholds = np.unique(np.maximum(thresholds, lowest))
    thresholds = np.unique(thresholds[np.linspace(0, len(thresholds) - 1, _MOST_THRESHOLDS).round().astype(int)])
    shares = {agent: performance_profile(each, thresholds) for agent, each in costs.items()}
    return Profiles(thresholds, shares, is_logarithmic)
