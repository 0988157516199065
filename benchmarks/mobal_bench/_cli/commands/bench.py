"""`mobal bench`."""

import sys
from argparse import Namespace

from mobal_bench._cli import FAILED, WRONG_CALL
from mobal_bench._cli.commands import (
    console,
    given_agents,
    given_limits,
    given_settings,
    output_to_stderr,
    progress_bar,
)
from mobal_bench._loading.agents import preflight
from mobal_bench._reports.tables import printable, tables
from mobal_bench._reports.terminal import show
from mobal_bench._running import runner
from mobal_bench._running.engines import MAX_WORKERS
from mobal_bench._running.tally import document
from mobal_bench._tasks import suites
from mobal_bench._tasks.cell import AgentSpec, Cell, Entry
from mobal_bench._tasks.problems import make_task
from mobal_gym import UsageError
from mobal_gym.checks import whole

_DEFAULT_AGENTS = {
    "cage2": ("mobal-plus", "mobal", "pomcp", "cardiff", "ppo", "decoy-react"),
    "recovery": ("mobal-plus", "mobal", "pomcp", "ppo", "alert-threshold"),
}
_DEFAULT_CUSTOM_AGENTS = ("mobal", "pomcp", "random")


def _say(message: str) -> None:
    print(f"mobal: {printable(message)}", file=sys.stderr)


def _default_agents(cells: list[Cell]) -> list[AgentSpec]:
    for cell in cells:
        make_task(cell)
    agents = []
    for name in _DEFAULT_AGENTS.get(cells[0].env, _DEFAULT_CUSTOM_AGENTS) if cells else ():
        try:
            for cell in cells:
                preflight(AgentSpec(name), cell)
            agents.append(AgentSpec(name))
        except UsageError as error:
            _say(f"leaving out {name}: {error}")
    return agents


def _entries(arguments: Namespace) -> list[Entry]:
    agents, grids = suites.read_suite(arguments.suite) if arguments.suite is not None else ([], [{}])
    cells = suites.cells(
        [grid | {name: [value] for name, value in given_settings(arguments).items()} for grid in grids]
    )
    return suites.entries(given_agents(arguments) or agents or _default_agents(cells), cells)


def run(arguments: Namespace) -> int:
    if arguments.scheduler and arguments.workers is not None:
        raise UsageError("--workers counts local processes and --scheduler uses a cluster's; give only one")
    workers = (
        min(2, runner.cores()) if arguments.workers is None else whole("--workers", arguments.workers, 1, MAX_WORKERS)
    )
    limits = given_limits(arguments)
    with output_to_stderr():
        entries = _entries(arguments)
        with progress_bar() as bar:
            task = bar.add_task("preparing", total=sum(entry.cell.episodes * entry.cell.steps for entry in entries))

            def progress(steps: int, entry: Entry | None) -> None:
                bar.update(task, advance=steps, description=printable(entry.agent.label)[:30] if entry else None)

            tallies, about = runner.run(entries, arguments.out, workers, arguments.scheduler, limits, progress, _say)
    results = [tally.result() for tally in tallies]
    if arguments.json:
        print(document(results, about))
    elif any(result["status"] == "ok" for result in results):
        show(tables(results), console(), brief=True)
    failures = {tally.entry.agent.label: tally.failure for tally in tallies if tally.failure}
    for label, failure in failures.items():
        _say(f"{label} failed: {failure['failed']}")
    return WRONG_CALL if any(failure.get("usage") for failure in failures.values()) else FAILED if failures else 0
