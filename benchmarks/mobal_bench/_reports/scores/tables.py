"""Tables of values, for tasks and for totals, which every format then writes in its own way."""

import math
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from typing import Any

from mobal_bench._messages import printable
from mobal_bench._reports.columns import Column, figure
from mobal_bench._reports.scores.contenders import Contender, across, by_task
from mobal_bench._reports.scores.rows import Row, by_cell, ranked, task_row, total_row, worst_row
from mobal_bench._reports.scores.titles import title
from mobal_bench._reports.scores.totals import complete_totals
from mobal_bench._runs.episode_totals import Result
from mobal_bench._statistics.intervals import ENOUGH_EPISODES
from mobal_bench._tasks.entry import AgentSpec, run_title
from mobal_bench._tasks.family import Total
from mobal_bench._tasks.paths import by_file_name
from mobal_bench._tasks.registry import installed_family

RANK, AGENT = Column("rank", "#", "count"), Column("agent", "Agent", "text")
_CI95, _EPISODES = Column("ci95", "95% interval", "interval"), Column("episodes", "Episodes", "count")
_BUDGET = Column("attack_budget", "Attack budget", "count")
_DIFFERENCE = (
    Column("difference", "Behind first", brief=False),
    Column("difference_ci95", "Its 95% interval", "interval", brief=False),
)
_RUNS = (
    Column("runs", "Runs", "count", needs="runs"),
    Column("run_std", "SD of runs", brief=False, needs="runs"),
    Column("run_iqm", "IQM of runs", brief=False, needs="runs"),
    Column("run_improvement", "P(run beats first)", brief=False, needs="runs"),
)
TASK_COLUMNS = (
    RANK,
    AGENT,
    Column("mean", "Cost"),
    _CI95,
    Column("std", "SD"),
    Column("iqm", "IQM", brief=False),
    Column("worst5", "Worst 5%", brief=False),
    *_DIFFERENCE,
    Column("improvement", "P(beats first)", brief=False),
    *_RUNS,
    _EPISODES,
    Column("offline_seconds", "Offline", "seconds"),
    Column("online_seconds_per_step", "Decision", "seconds"),
    Column("unclear_share", "Unclear", "share", needs="unclear_share"),
    Column("tokens_per_episode", "Tokens", "count", needs="tokens_per_episode"),
    Column("discounted_return", "Discounted return", needs="discount"),
    Column("return_ci95", "Its 95% interval", "interval", needs="discount"),
)
_NEGLIGIBLE = 0.01


def cell_columns(total: Total) -> list[Column]:
    return [Column(f"cells.{label}", label, brief=bool(total.worst_over)) for label in total.cells]


def setting_column(name: str, taken: Container[str]) -> str:
    """What a flat table calls a setting: its name, or `settings.NAME` if another column has or could have that."""
    return f"settings.{name}" if name in taken or name.startswith(("settings.", "cells.")) else name


@dataclass
class Table:
    title: str
    task: dict[str, Any]
    columns: Sequence[Column]
    rows: list[Row]
    """Each has a `status` of ok, quoted or unranked; an unranked one has a `note`."""
    total: Total | None = None
    contenders: list[Contender] = field(default_factory=list)
    cells: list["Table"] = field(default_factory=list)
    """The tasks that a total adds up."""
    further: list["Table"] = field(default_factory=list)
    """The other tasks in which a total looks for the worst."""
    runs: "Table | None" = None
    """The same table with a row for each training run of its methods."""
    remarks: Sequence[str] = ()
    """What a reader needs to know of its layout."""

    def __post_init__(self) -> None:
        self.columns = tuple(column.fitted_to(self.scored) for column in self.columns)

    @property
    def scored(self) -> list[Row]:
        return [row for row in self.rows if row["status"] == "ok"]

    @property
    def is_side_by_side(self) -> bool:
        return bool(self.total and self.total.ranked_by)

    @property
    def notes(self) -> list[str]:
        return [printable(f"{row['agent']}: {row['note']}") for row in self.rows if "note" in row]

    @property
    def cautions(self) -> list[str]:
        few = any(row.get("episodes", ENOUGH_EPISODES) < ENOUGH_EPISODES for row in self.rows)
        said = [f"With under {ENOUGH_EPISODES} episodes an interval can miss rare, costly ones; play more."] * few
        discount = next((row["discount"] for row in self.rows if "discount" in row), 0)
        if discount and discount ** self.task["steps"] > _NEGLIGIBLE:
            enough = math.ceil(math.log(_NEGLIGIBLE / 10, discount))
            said.append(
                f"At discount {discount:g} the return is cut short; for a comparable one play {enough:,} steps."
            )
        return [*self.remarks, *said, *self.trust_cautions, *self.bound_cautions, *self.run_cautions]

    @property
    def on_self_reported(self) -> str:
        """The caution that names the self-reported rows, or nothing."""
        names = ", ".join(row["agent"] for row in self.scored if row["self_reported"])
        return names and printable(f"Self-reported, and not ranked until a maintainer has run them again: {names}.")

    @property
    def trust_cautions(self) -> list[str]:
        said = [self.on_self_reported] if self.on_self_reported else []
        for row in self.scored:
            if (trust := row["trust"]) and trust.repeats:
                said.append(
                    f"{row['agent']} may be a copy: in {trust.repeated_share:.0%} of its episodes it has the "
                    f"very actions of {' or '.join(trust.repeats)}."
                )
            if (cost := row.get("reported_worse")) is not None:
                said.append(f"A self-reported attacker, which does not count yet, costs {row['agent']} {figure(cost)}.")
        return [printable(each) for each in said]

    @property
    def bound_cautions(self) -> list[str]:
        if not (self.total and (varied := self.total.worst_over)):
            return []
        said = [f"The worst known is a lower bound: another {varied} may cost more."]
        if unaimed := [row["agent"] for row in self.rows if row.get(_BUDGET.key) == 0]:
            said.append(f"No {varied} was trained on {', '.join(unaimed)}, so the true worst may be far higher.")
        return [printable(each) for each in said]

    @property
    def run_cautions(self) -> list[str]:
        said = []
        if single := [row["agent"] for row in self.rows if row.get("episodes_only") and row["ci95"]]:
            said.append(f"The interval covers episodes only, not the luck of training, for {', '.join(single)}.")
        if unsure := [row["agent"] for row in self.rows if row.get("is_unsure")]:
            said.append(f"Ranked by the mean, with an interval too wide to be sure of the place: {', '.join(unsure)}.")
        for row in self.rows:
            if row.get("runs") == 2:
                said.append(f"With only two runs, {row['agent']} has a very wide interval; train more.")
            if row.get("has_equal_runs"):
                said.append(f"Two runs of {row['agent']} cost the same in every episode; check that they differ.")
            if row.get("runs_left_out"):
                said.append(f"The total of {row['agent']} leaves out the runs that did not play every task.")
        return [printable(each) for each in said]

    def with_footnotes(self) -> tuple[list[dict[str, Any]], list[str]]:
        """For narrow screens: the rows with stars in place of the quoted ones' sources, and what the stars mean."""
        sources = dict.fromkeys(row["source"] for row in self.rows if "source" in row)
        stars = {source: "*" * number for number, source in enumerate(sources, 1)}
        rows = [row | {"agent": row["name"] + stars[row["source"]]} if "source" in row else row for row in self.rows]
        return rows, [printable(f"{mark} quoted from {source}") for source, mark in stars.items()] + self.cautions


def _quoted(task: dict[str, Any], total: Total | None) -> list[Row]:
    family = installed_family(task["env"])
    quotes = family.quotes(task, total) if family and not (total and total.worst_over) else []
    return [
        {
            "status": "quoted",
            "agent": f"{quote.name}, {quote.source} (quoted)",
            "name": quote.name,
            "source": quote.source,
            "mean": quote.cost,
            "offline_seconds": quote.offline_seconds,
            "online_seconds_per_step": quote.online_seconds,
            **(by_cell(total, quote.cells) if total else {}),
        }
        for quote in sorted(quotes, key=attrgetter("cost"))
    ]


def _training_runs(method: Contender) -> Iterator[Contender]:
    """Yield each finished run as a single agent, named after what was played."""
    for run in method.runs:
        first = run[0].first
        played = AgentSpec(by_file_name(first["name"]), by_file_name(first["options"]))
        if not run[0].problem:
            yield Contender(f"{run_title(method.agent, first['training_run'])}: {played.label}", [run])


def ranking(
    task: dict[str, Any],
    total: Total | None,
    columns: Sequence[Column],
    contenders: list[Contender],
    row_of: Callable[[Contender], Row],
) -> Table:
    """Return the table that ranks `contenders`. The runs of a method are no rivals, so their table has no ranks."""
    rows = ranked(row_of(each) for each in contenders if not each.problem)
    rows += [{"status": "unranked", "agent": each.agent, "note": each.problem} for each in contenders if each.problem]
    places = [row["agent"] for row in rows]
    contenders = sorted(contenders, key=lambda each: places.index(each.agent))
    columns = [each for each in columns if not each.needs or any(each.needs in row for row in rows)]
    shown_as = {**task, **total.shown_as} if total else task
    table = Table(title(task, total), shown_as, columns, rows + _quoted(task, total), total, contenders)
    runs = [run for each in contenders if each.is_method for run in _training_runs(each)]
    if rows := [row_of(run) | {"episodes_only": False} for run in runs]:
        columns = [each for each in columns if each is RANK or any(each.key in row for row in rows)]
        table.runs = Table(f"Training runs: {table.title}", shown_as, columns, rows, total)
    return table


def _total_table(total: Total, task: dict[str, Any], cells: list[Table], further: list[Table]) -> Table:
    contenders = across([cell.contenders for cell in cells])
    columns = [RANK, AGENT, Column("mean", "Worst known" if total.worst_over else "Total"), _CI95, *cell_columns(total)]
    if total.worst_over:
        # Other suites share a cell or two with this one, and their agents never set out to play the rest.
        played = Counter(each.agent for cell in cells for each in cell.contenders)
        contenders = [each for each in contenders if 2 * played[each.agent] > len(cells)]
        others = [run for table in further for each in table.contenders for run in each.standings if not run.problem]
        columns += [Column("further", "Others"), _BUDGET] if further else [_BUDGET]
        row_of = partial(worst_row, total, others)
    else:
        columns += [replace(column, needs="runs") for column in _DIFFERENCE]
        row_of = partial(total_row, total)
    table = ranking(task, total, [*columns, *_RUNS, _EPISODES], contenders, row_of)
    return replace(table, cells=cells, further=further)


def shown(found: list[Table], runs: bool = False, quotes: bool = False) -> list[Table]:
    """Return the tables to print. With `runs`, one that has methods is followed by that of their training runs.

    A suite's board always has its quoted rows, and the table of a task only with `quotes`.
    """
    chosen = []
    for table in found:
        rows = [row for row in table.rows if quotes or table.total or row["status"] != "quoted"]
        chosen += [replace(table, rows=rows), *([table.runs] if runs and table.runs else [])]
    return chosen


def tables(results: Sequence[Result]) -> list[Table]:
    """A total wherever all its cells were played, then each task."""
    tasks = [ranking(task, None, TASK_COLUMNS, contenders, task_row) for task, contenders in by_task(results)]
    found = [_total_table(*each) for each in complete_totals((table.task, table) for table in tasks)] + tasks
    uses = Counter(table.title for table in found)
    for table in found:  # Files of one name may have had other contents.
        table.title += f", contents {str(table.task.get('env_identity'))[:6]}" * (uses[table.title] > 1)
    return found
