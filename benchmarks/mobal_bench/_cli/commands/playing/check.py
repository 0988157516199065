"""`mobal check`."""

from argparse import Namespace

from mobal_bench._cli import FAILED
from mobal_bench._cli.commands import given_agents, given_settings
from mobal_bench._loading.sources import resolve
from mobal_bench._messages import printable
from mobal_bench._runs.conformance import ConformanceJob
from mobal_bench._tasks.cell import make_cell
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers.backlog import Backlog
from mobal_bench._workers.jobs import Limits
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError


def run(arguments: Namespace) -> int:
    entry = Entry(resolve(given_agents(arguments)[0]), make_cell(**given_settings(arguments)))
    limits = Limits(call_seconds=arguments.time_limit, setup_seconds=arguments.setup_limit)
    entry.agent.preflight(entry.cell.task())
    passed, backlog = True, Backlog.of([ConformanceJob(entry=entry, limits=limits)])
    with WorkerPool(1) as pool:
        for _, finding in pool.run(backlog):
            if "report" in finding:
                continue
            if finding.get("usage"):
                raise UsageError(finding["failed"])
            name, problem = finding.get("check", "runs to the end"), finding.get("problem") or finding.get("failed")
            print(printable(f"FAIL  {name}: {problem}" if problem else f"ok    {name}"))
            passed &= not problem
    return 0 if passed else FAILED
