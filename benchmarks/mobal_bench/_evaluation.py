"""The Python interface to the harness. The `mobal` command is a thin layer over it."""

import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mobal_bench import _rerunning
from mobal_bench._leaderboard import checking, entry_file, making
from mobal_bench._leaderboard.about import described
from mobal_bench._loading import given
from mobal_bench._loading.sources import Source
from mobal_bench._messages import say, showing
from mobal_bench._objects import live
from mobal_bench._reports import grouping, reading
from mobal_bench._reports.results import Results
from mobal_bench._runs import playback, runner, verification
from mobal_bench._runs.verification import Verdict
from mobal_bench._tasks import registry, suites
from mobal_bench._tasks.cell import setting_names
from mobal_bench._tasks.entry import Entry
from mobal_bench._tasks.object_files import as_paths
from mobal_bench._workers.jobs import Limits
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.cage2.simulator import allow_official_names
from mobal_gym.checks import flag
from mobal_gym.inputs import generators

PathName = str | os.PathLike[str]
_REPLACE = "replace"
"""A problem may have a setting of this name from before the keyword came, and then the value is that setting's."""


def evaluate(
    agents: object = None,
    *,
    suite: PathName | None = None,
    out: PathName | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float = 60.0,
    setup_limit: float = 3600.0,
    attack_budget: int | None = None,
    replace: bool | None = None,
    **settings: Any,
) -> Results:
    """Play agents on the same episodes, as `mobal bench` does.

    An agent that fails is reported in the results and on standard error, and the others finish. A wrong call raises
    `UsageError`.

    Args:
        agents: One agent, a list of them, or a dictionary from labels to them. An agent is a name as `--agent` takes
            it, a class, a function that makes one, an object, or a pair of one of those and a dictionary of options.
            A list under one label is one method, and its items are that method's training runs.
            By default they are the suite's, or the problem's.
        suite: A built-in suite's name, or a TOML file. The other arguments override it.
        out: A folder in which to store the run, or resume it.
        workers: How many processes play; two by default. With 0 this process does, so that a debugger can stop in an
            agent, and no time limit holds. An object that cannot be pickled always plays so.
        scheduler: The address of a Dask scheduler to run on.
        time_limit: Seconds for one `reset` or `act`.
        setup_limit: Seconds for constructing an agent.
        attack_budget: On CAGE-2, each agent also plays an attacker that is first trained on it for so many steps, as
            by `attack`. By default it is the suite's, or none.
        replace: An agent that has changed since `out` stored it is played afresh, and its old episodes are moved to
            `out/replaced`. Without this, it is refused.
        **settings: `env`, `scenario`, `backend`, `steps`, `episodes`, `seed`, and the problem's own, such as
            `attacker`. A list makes a grid. `env` may also be a `Model`, a `Problem`, a `ProblemFamily`, or a
            Gymnasium environment: `"gymnasium:CartPole-v1"`, a function that makes one, or the environment itself.
    """
    pool = WorkerPool(workers, scheduler, Limits(time_limit, setup_limit))
    held = list[live.NamedObject]()
    if attack_budget is None and suite is not None:
        attack_budget = suites.attack_budget(os.fspath(suite))
    folder = None if out is None else Path(out)
    with pool:
        with generators.borrowed():
            entries = plan(agents, suite, as_paths(settings, out) | {_REPLACE: replace}, held)
        is_a_setting = any(_REPLACE in entry.cell.all_settings for entry in entries)
        is_replacing = not is_a_setting and replace is not None and flag(_REPLACE, replace)
        if attack_budget is None:
            all_totals, about = runner.run(entries, folder, pool, replace=is_replacing)
        else:
            from mobal_bench._attack import in_suites  # It imports the learner.

            all_totals, about = in_suites.run(entries, attack_budget, folder, pool, is_replacing)
    failures = {totals.entry.agent.title: totals.failure for totals in all_totals if totals.failure}
    messages = [f"{label} failed: {failure['failed']}" for label, failure in failures.items()]
    results = [totals.result() for totals in all_totals]
    if repeated := grouping.repeated_run(results):
        specs = {entry.agent.key: entry.agent for entry in entries}
        raise given.listed_twice(*(specs[result["agent"], result["training_run"]] for result in repeated))
    if all(totals.failure and totals.failure.get("usage") for totals in all_totals):
        raise UsageError("; ".join(messages))
    for message in messages:
        say(message)
    return Results(results, about)


def plan(
    agents: object, suite: PathName | None, settings: dict[str, Any], held: list[live.NamedObject]
) -> list[Entry[Source]]:
    """Every pair of an agent and a task. `held` gains the problems that are objects."""
    allow_official_names()
    registry.begin_a_call()
    overrides = given.settings(settings, held)
    listed, grids = (None, [{}]) if suite is None else suites.read_suite(os.fspath(suite), overrides.get("env", ()))
    grids = [grid | overrides for grid in grids]
    for grid in grids:
        if not any(_REPLACE in setting_names(registry.family(env)) for env in suites.as_list(grid.get("env", []))):
            grid.pop(_REPLACE, None)
    named = listed if agents is None else agents
    chosen = None if named is None else given.agents(named)
    suites.check_size(chosen, grids)
    cells = suites.cells(grids)
    if not (chosen := given.default_agents(cells) if chosen is None else chosen):
        raise UsageError("there is nothing to run; give the suite agents, or pass --agent")
    return [Entry(agent, cell) for cell in cells for agent in chosen]


def _paths(given: PathName | Iterable[PathName]) -> list[Path]:
    return [Path(each) for each in ([given] if isinstance(given, str | os.PathLike) else given)]


def load(
    *paths: PathName | Iterable[PathName],
    group: grouping.Groups | None = None,
    confirmations: PathName | Iterable[PathName] = (),
) -> Results:
    """Read runs' folders, entries, files from `mobal bench --json`, or folders of those. It runs no stored code.

    Args:
        *paths: What to read.
        group: Makes methods of agents that were stored apart. It maps a method's label to the stored labels of its
            training runs, which may have wildcards: `{"mine": "seed*"}` or `{"mine": ["first", "second"]}`.
        confirmations: Folders that `verify` wrote confirmations to. They count besides those that ship with the
            package. An entry that has no confirmation is self-reported, and is listed without a rank.
    """
    named = [each for path in paths for each in _paths(path)]
    if not named:
        raise UsageError("there is nothing to load; give a run's folder or a file of results")
    sources = [source for path in named for source in reading.sources(path, say)]
    read = reading.read_results(sources, _paths(confirmations))
    reading.refuse_namesakes({source: results for source, (results, _) in zip(sources, read, strict=True)})
    common = {name: fact for name, fact in read[0][1].items() if all(about.get(name) == fact for _, about in read)}
    together = reading.told_apart([result for results, _ in read for result in results])
    grouping.number_runs([results for results, _ in read], {} if group is None else group)
    return Results(together, common)


def verify(
    run: PathName,
    *,
    trust: bool = False,
    workers: int | None = None,
    rerun: object = None,
    episodes: int | None = None,
    attack_budget: int | None = None,
    confirm: PathName | None = None,
    out: PathName | None = None,
    time_limit: float = 60.0,
    setup_limit: float = 3600.0,
) -> Verdict:
    """Play stored actions again and compare their costs, as `mobal verify` does.

    Args:
        run: A run's folder, or the file of a leaderboard entry.
        trust: Lets it run the code of a custom problem or attacker that a run names. An entry can name none.
        workers: How many processes play an entry, as in `evaluate`. A run is played in this one.
        rerun: The entry's agent, in any form that `evaluate` takes, or a list with one for each training run. **Its
            code is run** on fresh seeds, and its costs must agree with the entry's. The keywords below need it.
        episodes: The most fresh episodes of a task. By default they are as many as the entry has.
        attack_budget: For the fresh attack on an entry of the worst-attacker board. By default it is the standard one.
        confirm: A folder in which to write the confirmation, if the entry passes.
        out: A folder in which to keep the fresh episodes and attackers. A rerun that was interrupted resumes from it.
        time_limit: As in `evaluate`, and so is `setup_limit`.

    Returns:
        A verdict, which is true if nothing is wrong. Its `confirmed` counts the episodes, and its `problems` lists
        what is wrong in words. After a rerun, its `findings` lists the scores that agree.
    """
    of_a_rerun = {"episodes": episodes, "attack-budget": attack_budget, "confirm": confirm, "out": out}
    if rerun is None and (name := next((name for name, value in of_a_rerun.items() if value is not None), None)):
        raise UsageError(f"--{name} is for running an entry's agent again; add --rerun AGENT, or leave it out")
    if rerun is not None and Path(run).is_dir():
        raise UsageError(f"{run} is a folder, and only an entry's agent is run again; give a file from mobal entry")
    if rerun is not None or Path(run).is_file():
        sent = entry_file.read(Path(run))
        with WorkerPool(workers, None, Limits(time_limit, setup_limit)) as pool, TemporaryDirectory() as scratch:
            if rerun is None:
                return checking.check(sent, pool)
            folder = None if confirm is None else Path(confirm)
            asked = _rerunning.Rerun(agents=rerun, episodes=episodes, attack_budget=attack_budget, confirm=folder)
            return _rerunning.rerun(sent, asked, Path(scratch if out is None else out), pool)
    stored = playback.stored_entries(Path(run))
    with (
        generators.borrowed(),
        showing(sum(each.as_typed.cell.total_steps for each in stored), "preparing") as progress,
    ):
        return verification.verify(stored, trust, progress)


def make_entry(
    runs: PathName | Iterable[PathName],
    out: PathName,
    *,
    name: str | None = None,
    description: str | None = None,
    uses_model: bool | None = None,
    training_steps: int | None = None,
    source: str | None = None,
    agent: str | None = None,
    group: str | None = None,
    ablation_of: str | None = None,
    attacker: bool = False,
) -> Path:
    """Turn finished runs into one file for the leaderboard, as `mobal entry` does, and return its path.

    Args:
        runs: Folders in which the agent played whole suites: `paper` with 1,000 episodes, `challenge`, `robustness`,
            `adversarial` or `networks`. One item may be an earlier entry of the same agent. Its tasks and attackers are
            then kept, and it supplies any part of the description that is left out here. Without it, the keywords from
            `name` to `source` are needed.
        out: The file to write, whose name ends in `.json`. Only an entry is ever overwritten.
        name: What the boards call it, in up to 40 characters.
        description: What it is, in one line of up to 200 characters.
        uses_model: Whether it consults a model or a simulator while it plays.
        training_steps: The environment steps of one training run, or 0.
        source: Where to find its code or its paper. It is shown as text.
        agent: Its label, if the runs hold several agents.
        group: A pattern for labels, such as `"seed*"`, if its training runs were stored apart. With an earlier entry,
            the agents that match and that it lacks become further training runs.
        ablation_of: The name of another entry, if this is that agent with a part switched off.
        attacker: Enter the attackers' weights that built-in defenders played in `runs`, in place of a defender.
    """
    paths = _paths(runs)
    earlier = making.earlier_entry(paths)
    said = {
        "name": name,
        "description": description,
        "uses_model": uses_model,
        "training_steps": training_steps,
        "source": source,
        "ablation_of": ablation_of,
    }
    about = described(said, attacker, earlier.about if earlier else None)
    entry_file.require_free(Path(out))
    if not paths:
        raise UsageError("there is nothing to enter; give a folder that `mobal bench --out` wrote")
    made = making.make(about, [path for path in paths if not path.is_file()], agent, group, earlier)
    entry_file.write(made, Path(out))
    say(f"the entry holds {made.contents()}")
    return Path(out)
