"""Gives each agent of a suite an attacker of its own, since one that was trained on another does it little harm."""

import dataclasses
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mobal_bench._attack.search import Search, checked_budget
from mobal_bench._attack.tournament import DefenderFailedError
from mobal_bench._leaderboard.official import with_attacker
from mobal_bench._loading.identity import digest_of
from mobal_bench._loading.sources import Source
from mobal_bench._messages import say
from mobal_bench._runs import runner
from mobal_bench._runs.episode_totals import EpisodeTotals, Result
from mobal_bench._runs.replacing import ATTACKS
from mobal_bench._tasks.entry import Entry
from mobal_bench._tasks.object_files import writable_cache
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError


def run(
    entries: list[Entry[Source]], budget: int, out: Path | None, pool: WorkerPool, replace: bool
) -> tuple[list[EpisodeTotals], dict[str, Any]]:
    """Play the entries as `runner.run` does, and then each agent against an attacker that is trained on it."""
    for entry in entries:
        checked_budget(budget, entry.cell, "attack_budget")
    all_totals, about = runner.run(entries, out, pool, replace=replace)
    if further := list(own_attackers(entries, [totals.result() for totals in all_totals], budget, out, pool)):
        more, about_more = runner.run(further, out, pool, replace=replace)
        return all_totals + more, about | {"files": about["files"] | about_more["files"]}
    return all_totals, about


def own_attackers(
    entries: Sequence[Entry[Source]],
    results: Sequence[Result],
    budget: int,
    out: Path | None,
    pool: WorkerPool,
    *,
    afresh: bool = False,
) -> Iterator[Entry[Source]]:
    """For each agent and world of a finished run, an entry with the attacker that was trained on it there.

    Unless `afresh` is set, an agent needs none if it has met one already, as a built-in one has among the shipped
    attackers. Each training run of a method is attacked separately. Attacks are stored under `out`, or in the cache
    if there is none.
    """
    worlds: dict[str, list[tuple[Entry[Source], Result]]] = {}
    for entry, result in zip(entries, results, strict=True):
        key = json.dumps([entry.agent.key, with_attacker(entry.cell, "sleep").to_dict()])
        worlds.setdefault(key, []).append((entry, result))
    for played in worlds.values():
        has_failed = any(result["status"] != "ok" for _, result in played)
        was_attacked = any((result["attack_budget"] or 0) >= budget for _, result in played)
        if has_failed or (was_attacked and not afresh):
            continue
        entry, result = played[0]
        cell = with_attacker(entry.cell, "sleep")
        agent = entry.agent.title, result["identity"], sorted(result["made_of"].values())
        name = digest_of([agent, result["env_identity"], dataclasses.replace(cell, episodes=1).to_dict(), budget])
        folder = (out / ATTACKS if out else writable_cache(ATTACKS)) / name
        say(f"training attackers on {entry.agent.title} for {budget:,} steps; --attack-budget changes that")
        try:
            with Search(entry.agent, cell, budget, folder, pool).done() as search:
                best, untrained_because = search.best_network, search.untrained_because
        except (DefenderFailedError, UsageError) as error:
            say(f"no attacker was trained on {entry.agent.title}: {error}")
            continue
        if untrained_because:
            say(f"no attacker was trained on {entry.agent.title}, since {untrained_because}")
        elif best:
            yield Entry(entry.agent, with_attacker(cell, best))
