"""Tables as Markdown, CSV and LaTeX. In each, a user's text stays text."""

import csv
import io
import json
import re
from typing import Any

from mobal_bench._reports.boards import TASK_SETTINGS
from mobal_bench._reports.tables import BOARD_COLUMNS, TOTAL_COLUMNS, Table, printable

_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "µ": r"\textmu{}"},
}


def markdown(tables: list[Table]) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#!@])", r"\\\1", printable(text))

    parts = []
    for table in tables:
        lines = [[escape(column.heading) for column in table.columns]]
        lines.append([":--" if column.kind == "text" else "--:" for column in table.columns])
        lines += [[escape(column.text(row.get(column.key))) for column in table.columns] for row in table.rows]
        parts += [f"## {escape(table.title)}", "\n".join(f"| {' | '.join(line)} |" for line in lines)]
        parts += [f"Not ranked: {escape(note)}" for note in table.notes]
    return "\n\n".join(parts) + "\n"


def latex(tables: list[Table]) -> str:
    def escape(text: str) -> str:
        return "".join(_LATEX.get(c, c) for c in printable(text))

    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for table in tables:
        layout = "".join("l" if column.kind == "text" else "r" for column in table.columns)
        lines += [r"\begin{table*}", r"\centering", rf"\caption{{{escape('. '.join([table.title, *table.notes]))}}}"]
        lines += [r"\resizebox{\textwidth}{!}{%", rf"\begin{{tabular}}{{{layout}}}", r"\toprule"]
        lines += [" & ".join(escape(column.heading) for column in table.columns) + r" \\", r"\midrule"]
        lines += [
            " & ".join(escape(column.text(row.get(column.key))) for column in table.columns) + r" \\"
            for row in table.rows
        ]
        lines += [r"\bottomrule", r"\end{tabular}}", r"\end{table*}"]
    return "\n".join(lines) + "\n"


def _spreadsheet_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; a leading apostrophe marks it as text."""
    if isinstance(value, dict | list):
        value = json.dumps(value)
    if isinstance(value, str):
        value = printable(value)
        return f"'{value}" if value.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) else value
    return value


def comma_separated(tables: list[Table]) -> str:
    """All tables as one, with the task in the first columns and each interval as two."""
    columns = {column.key: column for column in (*BOARD_COLUMNS, *TOTAL_COLUMNS)}
    names = [
        key + end
        for key, column in columns.items()
        for end in (("_low", "_high") if column.kind == "interval" else ("",))
    ]
    output = io.StringIO()
    writer = csv.DictWriter(
        output, [*TASK_SETTINGS, "status", *names, "note"], extrasaction="ignore", lineterminator="\n"
    )
    writer.writeheader()
    for table in tables:
        for row in table.rows:
            flat = table.task | row
            for key, value in row.items():
                if key in columns and columns[key].kind == "interval" and value:
                    flat[f"{key}_low"], flat[f"{key}_high"] = value
            writer.writerow({key: _spreadsheet_cell(value) for key, value in flat.items()})
    return output.getvalue()
