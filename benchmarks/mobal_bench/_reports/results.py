"""What `evaluate` and `load` return."""

import copy
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rich.console import Console

from mobal_bench._reports.charts.of_scores import pdf_files
from mobal_bench._reports.document import methods, totals
from mobal_bench._reports.formats import latex, page, terminal, text
from mobal_bench._reports.scores.comparisons import comparisons
from mobal_bench._reports.scores.tables import Table, setting_column, shown, tables
from mobal_bench._runs.episode_totals import FORMAT, Result, task_of
from mobal_gym import UsageError

if TYPE_CHECKING:
    import pandas

_TEXT_WIDTH = 120
_EPISODE_COLUMNS = ("seed", "episode", "cost", "status")


def _task_columns(result: Result, own: Sequence[str]) -> dict[str, Any]:
    return {setting_column(name, (*own, *_EPISODE_COLUMNS)): value for name, value in task_of(result).items()}


def _cause(result: Result) -> str:
    return result["error"] if result["training_run"] is None else f"run {result['training_run']}: {result['error']}"


class Results(Sequence[Result]):
    """A result for each agent and task, as a dictionary. It prints as the tables, and a notebook shows it as HTML.

    The board of a suite shows the scores that others published. With `quotes=True` the table of each task does too.
    """

    def __init__(self, results: Sequence[Result], about: Mapping[str, Any]) -> None:
        self._results, self._about = list(results), dict(about)

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: Any) -> Any:
        return copy.deepcopy(self._results[index])

    @cached_property
    def _tables(self) -> list[Table]:
        return tables(self._results)

    @cached_property
    def _to_read(self) -> list[Table]:
        """A board that sets tasks side by side comes first. It has no score of its own, so CSV and JSON lack it."""
        return comparisons(self._tables) + self._tables

    @cached_property
    def _has_methods(self) -> bool:
        return any(result["training_run"] is not None for result in self._results)

    @property
    def failures(self) -> dict[str, str]:
        """The cause, by the label of each agent that failed."""
        return {result["agent"]: _cause(result) for result in self._results if result["status"] == "failed"}

    def to_dict(self) -> dict[str, Any]:
        """The document that `mobal bench --json` prints."""
        document = {
            "format": FORMAT,
            **self._about,
            "totals": totals(self._results),
            "methods": methods(self._tables) if self._has_methods else [],
            "results": self._results,
        }
        return copy.deepcopy(document)

    def to_json(self) -> str:
        """That document with one result to a line. `load` and `mobal report` read it."""
        document = self.to_dict()
        lines = ",\n".join(json.dumps(result, allow_nan=False) for result in document.pop("results"))
        return f'{json.dumps(document)[:-1]}, "results": [\n{lines}\n]}}\n'

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each episode that was played: `agent`, the task's settings, `seed`, `episode`, `cost`, `status`.

        If any agent is a method, `training_run` follows `agent`.
        """
        try:
            import pandas
        except ImportError:
            raise UsageError("to_frame needs pandas; pip install pandas, or use to_dict") from None
        own = ["agent", "training_run"] if self._has_methods else ["agent"]
        tasks = [_task_columns(result, own) for result in self._results]
        used = dict.fromkeys(name for task in tasks for name, value in task.items() if value is not None)
        return pandas.DataFrame(self._episodes(own), columns=[*own, *used, *_EPISODE_COLUMNS])

    def _episodes(self, own: Sequence[str]) -> Iterator[dict[str, Any]]:
        for result in self._results:
            shared = _task_columns(result, own) | {name: result[name] for name in (*own, "seed", "status")}
            for episode, cost in enumerate(result["costs"]):
                if cost is not None:
                    yield shared | {"episode": episode, "cost": cost}

    def to_html(self, *, quotes: bool = False) -> str:
        """The leaderboard as one page that needs nothing else."""
        return page.html(shown(self._to_read, quotes=quotes), self._results)

    def to_markdown(self, *, runs: bool = False, quotes: bool = False) -> str:
        """With `runs`, each table that has methods is followed by a table of their training runs."""
        return text.markdown(shown(self._to_read, runs, quotes))

    def to_csv(self, *, runs: bool = False, quotes: bool = False) -> str:
        """A row for each agent and task, or total. With `runs`, each training run of a method has one too."""
        return text.comma_separated(shown(self._tables, runs, quotes))

    def to_latex(self, *, per_task: bool = False, runs: bool = False, quotes: bool = False) -> str:
        """For each suite one table of agents by tasks, for a paper.

        With `per_task`, each task has its own table with every column. `runs` adds those of the training runs.
        """
        lines = latex.per_task(shown(self._to_read, quotes=quotes)) if per_task else latex.for_a_paper(self._to_read)
        of_runs = [table.runs for table in self._tables if table.runs]
        return lines + latex.per_task(of_runs) if runs and of_runs else lines

    def to_pdf(self) -> dict[str, bytes]:
        """The report's figures as PDF files, by their names."""
        return dict(pdf_files(self._tables))

    def show(self, brief: bool = False, *, runs: bool = False, quotes: bool = False) -> None:
        """Print the tables to fit the terminal, with every column unless `brief`, and each training run if `runs`."""
        terminal.show(shown(self._to_read, runs, quotes), terminal.console(), brief)

    def __repr__(self) -> str:
        screen = io.StringIO()
        terminal.show(
            shown(self._to_read),
            Console(file=screen, width=_TEXT_WIDTH, color_system=None, force_jupyter=False),
            brief=True,
        )
        return "\n".join(line.rstrip() for line in screen.getvalue().splitlines()).strip()

    def _repr_html_(self) -> str:
        return page.render("notebook.html", tables=shown(self._to_read))
