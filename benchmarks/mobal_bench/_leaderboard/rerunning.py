"""Runs an entry's agent again on fresh seeds, attacks it afresh, and makes the confirmation if its costs agree."""

import dataclasses
import hashlib
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from mobal_bench._leaderboard import agreement, checking, confirmation, official
from mobal_bench._leaderboard.about import ATTACKER
from mobal_bench._leaderboard.confirmation import Confirmation, FreshAttack, Score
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
    _require_room(asked.confirm)
    played = list(dict.fromkeys(_as_given(entry.agent) for entry in entries))
    say(f"this runs the code of {', '.join(played)}, with all your rights, once the entry's own actions are checked")
    with generators.borrowed():
        FileVersions([entry for entry, task in zip(entries, sent.tasks, strict=True) if not sent.is_further(task)])
    if not (verdict := checking.check(sent, pool)):
        return verdict
    checking.write_attackers(sent, folder)
    results = _play(entries, folder, pool)
    if failures := dict.fromkeys(each["error"] for each in results if each["error"]):
        return dataclasses.replace(verdict, problems=[f"the agent failed on fresh seeds: {each}" for each in failures])
    if any(result["identity"] != task.identity for result, task in zip(results, sent.tasks, strict=True)):
        say("the agent's code, options or files are not those that the entry records, so only its costs speak for it")
    scores, verdict.problems = _compared(sent, results, seed)
    verdict.findings = list(map(_score_in_words, scores))
    if not verdict:
        return verdict
    attacks = list(_attacks(sent, entries, results, budget, folder, pool))
    verdict.findings += [_attack_in_words(sent, each) for each in attacks]
    if asked.confirm:
        about = {"name": sent.about.name, "digest": sent.digest, "date": date.today().isoformat()}
        versions = platform_facts()["versions"]
        made = Confirmation(**about, seed=seed, agents=played, versions=versions, scores=scores, attacks=attacks)
        say(f"wrote {confirmation.write(made, asked.confirm)}")
    return verdict


def _seed_in(folder: Path) -> int:
    """Return the seed of the rerun that was begun there, or else a new one that nobody could know."""
    if (folder / _RUN / store.MANIFEST).is_file():
        return store.read_manifest(folder / _RUN)[1][0].cell.seed
    return secrets.randbits(53)  # Any reader of JSON keeps so many bits.


def _require_room(folder: Path | None) -> None:
    if folder:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"cannot make the folder {folder} ({error.strerror}); give --confirm another") from None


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
    runs = runs if count > 1 else [dataclasses.replace(runs[0], training_run=None)]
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


def _compared(sent: LeaderboardEntry, results: Sequence[Result], seed: int) -> tuple[list[Score], list[str]]:
    """Return the scores that agree, and in words each comparison that does not."""
    fresh_costs = {task: result["costs"] for task, result in zip(sent.tasks, results, strict=True)}
    comparisons, rng = agreement.comparisons(sent), np.random.default_rng(seed)
    scores, problems = [], []
    for each in comparisons:
        fresh = each.costs(fresh_costs.__getitem__)
        gaps = each.gaps(each.costs(), fresh, agreement.ERROR_RATE / len(comparisons), rng)
        column = int(gaps.are_too_wide.argmax())
        entered, again, by_chance = (round(float(values[column]), 4) for values in gaps)
        title = [each.title, *map(sent.title_of, each.tasks)][column]
        score = Score(title=title, episodes=len(fresh), entered=entered, fresh=again, gap_by_chance=by_chance)
        if gaps.are_too_wide.any():
            problems.append(_score_in_words(score))
        else:
            scores.append(score)
    return scores, problems


def _score_in_words(score: Score) -> str:
    return (
        f"{score.title}: {score.entered:.2f} in the entry, and {score.fresh:.2f} in {score.episodes:,} fresh episodes; "
        f"chance explains a gap of up to {score.gap_by_chance:.2f}"
    )


def _attacks(
    sent: LeaderboardEntry,
    entries: Sequence[Entry[Source]],
    results: Sequence[Result],
    budget: int,
    folder: Path,
    pool: WorkerPool,
) -> Iterator[FreshAttack]:
    """Attack each training run that is on the worst-attacker board, whatever attack its entry claims.

    What is found cannot fail the entry, since one attack may be luckier than another. It counts on the board.
    """
    if not budget:
        return
    from mobal_bench._attack.in_suites import own_attackers  # It imports the learner.

    board = next(each for each in agreement.comparisons(sent) if each.total and each.total.worst_over)
    places = [sent.tasks.index(run[0]) for run in board.runs]
    attacked = [Entry(entries[place].agent, official.against("sleep", entries[place].cell.seed)) for place in places]
    never_attacked = [results[place] | {"attack_budget": None} for place in places]
    found = list(own_attackers(attacked, never_attacked, budget, folder, pool))
    for entry, result in zip(found, _play(found, folder, pool) if found else [], strict=True):
        if result["status"] != "ok":
            say(f"{entry.agent.title} has no score against its fresh attacker: {result['error'] or 'another failed'}")
            continue
        yield FreshAttack(
            training_run=entry.agent.training_run,
            attacker_sha256=hashlib.sha256(Path(entry.cell.settings["attacker"]).read_bytes()).hexdigest(),
            budget=budget,
            costs=result["costs"],
            cost_curve=result["cost_curve"]["mean"],
        )


def _attack_in_words(sent: LeaderboardEntry, attack: FreshAttack) -> str:
    title = run_title(sent.about.name, attack.training_run)
    return f"{title}: {np.mean(attack.costs):.2f} against a fresh attack of {attack.budget:,} steps"
