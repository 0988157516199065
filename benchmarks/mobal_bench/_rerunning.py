"""Runs an entry's agent again on fresh seeds, attacks it afresh, and makes the confirmation if its costs agree."""

import dataclasses
import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from mobal_bench._leaderboard import agreement, checking, confirmation, official
from mobal_bench._leaderboard.about import ATTACKER
from mobal_bench._leaderboard.confirmation import Confirmation, FreshAttack, FreshTask
from mobal_bench._leaderboard.entry_file import LeaderboardEntry
from mobal_bench._loading import given
from mobal_bench._loading.sources import Source
from mobal_bench._messages import say
from mobal_bench._playing.file_versions import FileVersions
from mobal_bench._runs import runner, store
from mobal_bench._runs.episode_totals import Result
from mobal_bench._runs.verification import Verdict
from mobal_bench._tasks import suites
from mobal_bench._tasks.entry import AgentSpec, Entry, run_title
from mobal_bench._tasks.paths import by_file_name
from mobal_bench._workers.machine import platform_facts
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.cage2.simulator import allow_official_names
from mobal_gym.checks import whole
from mobal_gym.inputs import generators
from mobal_gym.inputs.stored_files import write_whole

FEWEST_TO_CONFIRM = 100
"""With fewer fresh episodes of a task, a large cheat could pass."""
_RUN = "run"


@dataclass(frozen=True, kw_only=True)
class Rerun:
    """What the caller asks of a rerun."""

    agents: object
    episodes: int | None
    attack_budget: int | None
    confirm: Path | None
    """The folder for the confirmation."""


def rerun(sent: LeaderboardEntry, asked: Rerun, out: Path, pool: WorkerPool) -> Verdict:
    """Check the entry, and then its agent. No agent plays unless the entry's own actions earn its costs."""
    if problems := list(checking.gaps(sent)):
        return Verdict(problems=problems)
    folder = out / sent.digest[:16]  # An entry that was changed gets seeds that its sender has not seen.
    seed = _seed_in(folder)
    with generators.borrowed():
        entries = _fresh_entries(sent, asked, seed, folder)
    budget = _attack_budget(sent, asked)
    worst_case = [each for each in agreement.comparisons(sent) if each.total and each.total.worst_over]
    record = asked.confirm and confirmation.free_path(asked.confirm, sent.about.name, sent.digest)
    agents = list(dict.fromkeys(_as_given(entry.agent) for entry in entries))
    say(f"this runs the code of {', '.join(agents)}, with all your rights")
    with generators.borrowed():  # An agent that is plainly wrong is refused before the long check.
        FileVersions([entry for entry, task in zip(entries, sent.tasks, strict=True) if not sent.is_further(task)])
    if not (verdict := checking.check(sent, pool)):
        return verdict

    checking.write_attackers(sent, folder)
    results = _play(entries, folder, pool)
    if failures := dict.fromkeys(each["error"] for each in results if each["error"]):
        return dataclasses.replace(verdict, problems=[f"the agent failed on fresh seeds: {each}" for each in failures])
    played = [FreshTask(identity=result["identity"], costs=result["costs"]) for result in results]
    if any(fresh.identity != task.identity for fresh, task in zip(played, sent.tasks, strict=True)):
        say("the agent's code, options or files are not those that the entry records, so only its costs speak for it")
    scores, verdict.problems = agreement.judge(sent, played, seed)
    verdict.findings = list(map(agreement.score_in_words, scores))
    if not verdict:
        return verdict

    places = [sent.tasks.index(run[0]) for board in worst_case if budget for run in board.runs]
    attacks = _attacks([entries[place] for place in places], [results[place] for place in places], budget, folder, pool)
    verdict.findings += [_attack_in_words(sent, each) for each in attacks]
    if len(attacks) < len(places):
        verdict.problems = ["the fresh attack could not be made; with --attack-budget 0 the other boards are confirmed"]
    elif record:
        made = Confirmation(
            name=sent.about.name,
            digest=sent.digest,
            date=date.today().isoformat(),
            seed=seed,
            agents=agents,
            versions=platform_facts()["versions"],
            scores=scores,
            tasks=played,
            attacks=attacks,
        )
        write_whole(record, made.to_json())
        say(f"wrote {record}")
    return verdict


def _seed_in(folder: Path) -> int:
    """Return the seed of the rerun that was begun there, or else a new one that nobody could know."""
    if (folder / _RUN / store.MANIFEST).is_file():
        return store.read_manifest(folder / _RUN)[1][0].cell.seed
    return secrets.randbits(53)  # Any reader of JSON keeps so many bits.


def _as_given(agent: Source) -> str:
    return AgentSpec(by_file_name(agent.name), by_file_name(dict(agent.options))).label


def _fresh_entries(sent: LeaderboardEntry, asked: Rerun, seed: int, folder: Path) -> list[Entry[Source]]:
    """Return what to play for each of the entry's tasks."""
    most = official.MOST_EPISODES if asked.episodes is None else whole("episodes", asked.episodes, 2, 10**6)
    if asked.confirm and most < (needed := min(FEWEST_TO_CONFIRM, max(task.cell.episodes for task in sent.tasks))):
        raise UsageError(f"a confirmation needs {needed} episodes of each task; raise --episodes, or leave it out")
    entries = []
    for task, agent in zip(sent.tasks, _agents_of_tasks(sent, asked.agents), strict=True):
        cell = checking.playable_cell(sent, task, folder)
        entries.append(Entry(agent, dataclasses.replace(cell, seed=seed, episodes=min(most, cell.episodes))))
    return entries


def _agents_of_tasks(sent: LeaderboardEntry, named: object) -> list[Source]:
    allow_official_names()
    if sent.about.role == ATTACKER:
        agents = {agent.label: agent for agent in given.agents(named)}
        if agents.keys() != (defenders := {str(task.defender) for task in sent.tasks}):
            flags = " ".join(f"--rerun {name}" for name in sorted(defenders))
            raise UsageError(f"an attacker's entry is run again against its own defenders; give {flags}")
        return [agents[str(task.defender)] for task in sent.tasks]
    runs = given.agents({sent.about.name: named})
    if len(runs) != (count := len({task.training_run for task in sent.tasks})):
        raise UsageError(
            f"the entry has {count} training run{'s' * (count > 1)}, and {len(runs)} were given; "
            "give --rerun once for each, in the entry's order"
        )
    runs = runs if count > 1 else [dataclasses.replace(runs[0], training_run=sent.tasks[0].training_run)]
    return [runs[task.training_run or 0] for task in sent.tasks]


def _attack_budget(sent: LeaderboardEntry, asked: Rerun) -> int:
    if official.WORST_CASE not in sent.suites:
        return 0
    if asked.attack_budget is None:
        return suites.built_in_attack_budget(official.WORST_CASE)
    from mobal_bench._attack.search import checked_budget  # It imports the learner.

    return checked_budget(asked.attack_budget, official.against("sleep", official.SEED), "attack_budget")


def _play(entries: list[Entry[Source]], folder: Path, pool: WorkerPool) -> list[Result]:
    all_totals, _ = runner.run(entries, folder / _RUN, pool, stops_at_failure=True)
    for failure in (totals.failure for totals in all_totals):
        if failure and failure.get("usage"):
            raise UsageError(failure["failed"])
    return [totals.result() for totals in all_totals]


def _attacks(
    entries: Sequence[Entry[Source]], results: Sequence[Result], budget: int, folder: Path, pool: WorkerPool
) -> list[FreshAttack]:
    """Attack the agent of each of these finished entries, whatever attack it has met before.

    The cost that is found fails no entry, since one attack may be luckier than another. It counts on the board.
    """
    if not entries:
        return []
    from mobal_bench._attack.in_suites import own_attackers  # It imports the learner.

    attacked = [Entry(entry.agent, official.against("sleep", entry.cell.seed)) for entry in entries]
    found = list(own_attackers(attacked, results, budget, folder, pool, afresh=True))
    return [
        FreshAttack(
            training_run=entry.agent.training_run,
            attacker_sha256=hashlib.sha256(Path(entry.cell.settings["attacker"]).read_bytes()).hexdigest(),
            budget=budget,
            costs=result["costs"],
            cost_curve=result["cost_curve"]["mean"],
        )
        for entry, result in zip(found, _play(found, folder, pool) if found else [], strict=True)
        if result["status"] == "ok"
    ]


def _attack_in_words(sent: LeaderboardEntry, attack: FreshAttack) -> str:
    title = run_title(sent.about.name, attack.training_run)
    return f"{title}: {np.mean(attack.costs):.2f} against a fresh attack of {attack.budget:,} steps"
