"""Tables as LaTeX that plain pdfLaTeX compiles. A user's text stays text."""

import textwrap
from collections.abc import Sequence

from mobal_bench._messages import printable
from mobal_bench._reports.formats.latex_text import escape
from mobal_bench._reports.scores.overviews import Overview, overviews, plain_name
from mobal_bench._reports.scores.rows import Row
from mobal_bench._reports.scores.tables import Table
from mobal_bench._statistics.intervals import ENOUGH_EPISODES

_PACKAGES = r"% Needs \usepackage{booktabs,graphicx}."
_MOST_COLUMNS, _MOST_AGENTS = 11, 15
"""A larger table goes on in another, since it could not be read on one page."""
_MOST_ON_ONE_LINE = 4
"""With more columns, each interval stands under its mean."""
_NAME_WIDTH, _HEADING_WIDTHS = 32, 70
"""In characters: of an agent's name, and of all headings together."""


def _float(caption: str, label: str | None, layout: str, head: list[str], rows: list[list[str]]) -> list[str]:
    """The tabular shrinks to the width of the text if it is wider, and never grows."""
    return [
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{caption}}}",
        *([rf"\label{{{label}}}"] if label else []),
        r"\smallskip\small\setlength{\tabcolsep}{3pt}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{layout}}}",
        r"\toprule",
        " & ".join(head) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table*}",
    ]


def _with_every_column(table: Table, label: str | None = None) -> list[str]:
    return _float(
        caption=escape(" ".join([*(f"{each}." for each in (table.title, *table.notes)), *table.cautions])),
        label=label,
        layout="".join("l" if column.kind == "text" else "r" for column in table.columns),
        head=[escape(column.heading) for column in table.columns],
        rows=[[escape(column.text(row.get(column.key))) for column in table.columns] for row in table.rows],
    )


def per_task(tables: list[Table]) -> str:
    """Each table with all its columns."""
    return "\n".join([_PACKAGES, *(line for table in tables for line in _with_every_column(table))]) + "\n"


def for_a_paper(tables: list[Table]) -> str:
    """For each suite one table, of agents by tasks."""
    lines = [_PACKAGES]
    for table in tables:
        if table.total and table.is_side_by_side:
            lines += _with_every_column(table, f"tab:{plain_name(table.total)}")
    for overview in overviews(tables):
        columns, parts = list(overview.tasks.items()), []
        if overview.total:
            columns.append((overview.total.columns[2].heading, overview.total))
        for start in range(0, len(columns), _MOST_COLUMNS):
            some = columns[start : start + _MOST_COLUMNS]
            rows = (row for _, table in (some[::-1] if overview.total else some) for row in table.rows)
            agents = list(dict.fromkeys(row["agent"] for row in rows if row["status"] != "quoted"))
            parts += [(some, agents[first : first + _MOST_AGENTS]) for first in range(0, len(agents), _MOST_AGENTS)]
        for number, (some, agents) in enumerate(parts, 1):
            lines += _paper_table(overview, some, agents, number)
    return "\n".join(lines) + "\n"


def _paper_table(overview: Overview, columns: list[tuple[str, Table]], agents: list[str], part: int) -> list[str]:
    every = [row for _, table in columns for row in table.scored if row["agent"] in agents]
    has_methods, is_wide = any("runs" in row for row in every), len(columns) > _MOST_ON_ONE_LINE
    head = ["Agent", "Runs"] if has_methods else ["Agent"]
    head += [_wrapped(heading, max(8, _HEADING_WIDTHS // len(columns)), "b", "r") for heading, _ in columns]
    rows = []
    for agent in agents:
        own = [row for row in every if row["agent"] == agent]
        name = _wrapped(agent, _NAME_WIDTH, "t", "l") + r"$^\dagger$" * any(row["episodes_only"] for row in own)
        runs = [_span([row["runs"] for row in own if "runs" in row])] if has_methods else []
        rows.append([name, *runs, *(_score(table, agent, is_wide) for _, table in columns)])
    title = overview.title if part == 1 else f"{overview.title} (continued)"
    label = f"tab:{overview.name}" if part == 1 else f"tab:{overview.name}:{part}"
    caption = [_caption(title, every, has_gaps=len(every) < len(agents) * len(columns))]
    if reported := dict.fromkeys(row["agent"] for row in every if row["self_reported"]):
        caption.append(escape(f"Self-reported, and not ranked: {', '.join(reported)}."))
    if overview.total:
        caption += map(escape, overview.total.bound_cautions)
        caption += ["The worst known also covers some that have no column."] * bool(overview.total.further)
    return _float(" ".join(caption), label, "l" + "r" * (len(head) - 1), head, rows)


def _caption(title: str, scored: list[Row], has_gaps: bool) -> str:
    said = [f"{escape(title)}."]
    if scored:
        episodes = _span([row["episodes"] for row in scored])
        said.append(rf"Mean cost over {episodes} episodes, with the ends of its 95\% interval; lower is better.")
        said.append("Bold marks the first rank, which ties share.")
    if any(row.get("runs", 1) > 1 for row in scored):
        said.append("A method's interval is over its training runs.")
    if any(row["episodes_only"] for row in scored):
        said.append(r"$^\dagger$A single run, whose interval covers episodes only.")
    if any(row["episodes"] < ENOUGH_EPISODES for row in scored):
        said.append(f"With under {ENOUGH_EPISODES} episodes an interval can miss rare, costly ones.")
    if any(row.get("runs_left_out") for row in scored):
        said.append("A total leaves out the runs that did not play every task, so it is not the sum of its row.")
    if repeated := dict.fromkeys(row["agent"] for row in scored if row.get("has_equal_runs")):
        said.append(f"Two runs of {escape(' and of '.join(repeated))} cost the same in every episode of a task.")
    if has_gaps:
        said.append("A dash marks what an agent did not play to the end.")
    return " ".join(said)


def _span(counts: Sequence[int]) -> str:
    """The least and the most, if they differ."""
    ends = sorted({min(counts), max(counts)}) if counts else []
    return " to ".join(f"{end:,}" for end in ends)


def _stacked(lines: Sequence[str], anchor: str, side: str) -> str:
    joined = r"\\".join(lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{joined}\end{{tabular}}" if len(lines) > 1 else joined


def _wrapped(text: str, width: int, anchor: str, side: str) -> str:
    """A word is cut only if it is longer than a name may be."""
    lines = textwrap.wrap(printable(text), width, break_long_words=False, break_on_hyphens=False)
    return _stacked([escape(part) for line in lines for part in textwrap.wrap(line, _NAME_WIDTH)], anchor, side)


def _score(table: Table, agent: str, is_stacked: bool) -> str:
    if not (row := next((row for row in table.scored if row["agent"] == agent), None)):
        return "--"
    mean, *ends = (table.columns[2].text(each).replace("-", "$-$") for each in (row["mean"], *(row["ci95"] or ())))
    mean = rf"\textbf{{{mean}}}" if row["rank"] == 1 else mean
    if not ends:
        return mean
    if is_stacked:
        return _stacked([mean, rf"[-2pt]\scriptsize[{ends[0]},", rf"[-3pt]\scriptsize {ends[1]}]"], "t", "r")
    return rf"{mean} {{\scriptsize[{ends[0]}, {ends[1]}]}}"
