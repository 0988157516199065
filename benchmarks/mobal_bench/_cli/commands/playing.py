"""`mobal bench`, `mobal attack` and `mobal check`, which play an agent."""

import sys
from argparse import Namespace
from typing import Any

from mobal_bench._cli import FAILED, WRONG_CALL
from mobal_bench._cli.commands import given_agents, given_settings, output_to_stderr
from mobal_bench._evaluation import evaluate
from mobal_bench._loading.sources import resolve
from mobal_bench._messages import printable, say
from mobal_bench._playing.conformance import ConformanceJob
from mobal_bench._tasks.cell import make_cell
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers.backlog import Backlog
from mobal_bench._workers.jobs import Limits
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError


def _how_to_run(arguments: Namespace) -> dict[str, Any]:
    """Return the keywords that `evaluate` and `attack` have in common."""
    return {name: getattr(arguments, name) for name in ("out", "workers", "scheduler", "time_limit", "setup_limit")}


def bench(arguments: Namespace) -> int:
    with output_to_stderr():
        results = evaluate(
            given_agents(arguments) or None,
            suite=arguments.suite,
            attack_budget=arguments.attack_budget,
            **_how_to_run(arguments),
            **given_settings(arguments),
        )
    if arguments.json:
        print(results.to_json(), end="")
    elif any(result["status"] == "ok" for result in results):
        results.show(brief=True, runs=arguments.show_runs, quotes=arguments.show_quotes)
    if any(result["wrong_call"] for result in results):
        return WRONG_CALL
    return FAILED if results.failures else 0


def attack(arguments: Namespace) -> int:
    from mobal_bench._attack import standard, tournament  # They import the learner.

    budget = {} if arguments.budget is None else {"budget": arguments.budget}
    try:
        with output_to_stderr():
            found = standard.attack(
                given_agents(arguments), **budget, **_how_to_run(arguments), **given_settings(arguments)
            )
    except tournament.DefenderFailedError as error:
        say(error)
        return FAILED
    sys.stdout.write(found.to_json() if arguments.json else f"{found}\n")
    if arguments.out is None:
        say("the attacker and its replay were not kept; pass --out DIR to keep them")
    return 0


def check(arguments: Namespace) -> int:
    entry = Entry(resolve(given_agents(arguments)[0]), make_cell(**given_settings(arguments)))
    limits = Limits(call_seconds=arguments.time_limit, setup_seconds=arguments.setup_limit)
    entry.agent.preflight(entry.cell.task())
    passed, backlog = True, Backlog.of([ConformanceJob(entry=entry, limits=limits)])
    with WorkerPool(arguments.workers) as pool:
        for _, finding in pool.run(backlog):
            if "report" in finding:
                continue
            if finding.get("usage"):
                raise UsageError(finding["failed"])
            name, problem = finding.get("check", "runs to the end"), finding.get("problem") or finding.get("failed")
            print(printable(f"FAIL  {name}: {problem}" if problem else f"ok    {name}"))
            passed &= not problem
    return 0 if passed else FAILED
