"""The boards that the page opens on: who is ranked on each, who is shown apart, and what each one is."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

from mobal_bench._leaderboard.about import ATTACKER, About, about_of
from mobal_bench._leaderboard.trust import Trust, trust_of
from mobal_bench._loading.built_in import BUILT_IN, functions_in, is_ablation
from mobal_bench._reports.columns import figure
from mobal_bench._reports.scores.contenders import NOT_EVERY_TASK
from mobal_bench._reports.scores.rows import Row, behind, ranked
from mobal_bench._reports.scores.tables import Table
from mobal_bench._runs.episode_totals import Result
from mobal_bench._tasks import suites


class AgentSummary(NamedTuple):
    """What is known of the agent behind a label."""

    name: str
    description: str
    about: About | None = None
    """Only an entry has one."""
    ablation_of: str | None = None
    seeds: int = 1
    trust: Trust | None = None


def summaries_of(results: Iterable[Result]) -> dict[str, AgentSummary]:
    """By label. An entry's word counts before that of a plain run."""
    found: dict[str, AgentSummary] = {}
    seeds: dict[str, set[int | None]] = {}
    for result in results:
        label, about = result["agent"], about_of(result)
        if about and about.role != ATTACKER:
            seeds.setdefault(label, set()).add(result["training_run"])
            count = len(seeds[label])
            found[label] = AgentSummary(label, about.description, about, about.ablation_of, count, trust_of(result))
        elif label not in found:
            built_in = None if functions_in(result["name"], result["options"]) else BUILT_IN.get(result["name"])
            parent = result["name"] if built_in and is_ablation(result["name"], result["options"]) else None
            found[label] = AgentSummary(label, built_in.summary if built_in else "", ablation_of=parent)
    return found


def attackers_sent_in(results: Iterable[Result]) -> list[AgentSummary]:
    sent = {about: trust_of(each) for each in results if (about := about_of(each)) and about.role == ATTACKER}
    return [AgentSummary(about.name, about.description, about, trust=trust) for about, trust in sent.items()]


@dataclass
class Headline:
    table: Table
    """With the rivals alone, ranked among themselves."""
    ablations: list[Row]
    """Each also has `of`, the label of the whole agent. Its `difference` is from that agent, if that is ranked."""
    remarks: list[str]

    @property
    def heading(self) -> str:
        total = self.table.total
        return (total.heading or total.name.capitalize()) if total else "Cost"

    @property
    def verdict(self) -> str:
        if not (rivals := [row for row in self.table.scored if row["rank"]]):
            return "No entry here is confirmed, so none is ranked."
        first, *others = sorted(rivals, key=itemgetter("rank"))
        level = [row["agent"] for row in (first, *others) if row["rank"] == first["rank"]]
        if len(level) > 1:
            return f"{', '.join(level)} cannot be told apart at the top."
        if not others:
            return f"{first['agent']} costs {figure(first['mean'])}."
        second = min(others, key=itemgetter("mean"))
        lead = second["mean"] - first["mean"]
        if lead <= 0:
            return f"{first['agent']} is best on the episodes that the others played too."
        share = f" ({lead / second['mean']:.0%})" if first["mean"] > 0 else ""
        claim = "has the lowest mean" if first["is_unsure"] or second["is_unsure"] else "is best"
        return f"{first['agent']} {claim}, {figure(lead)}{share} below {second['agent']}."


def headline(table: Table, summaries: Mapping[str, AgentSummary]) -> Headline:
    """A total ranks only the agents that met its terms. If none did, as in a quick look, it ranks them all."""
    scored = table.scored
    if not table.total:
        return Headline(table, [], [_episodes_played(scored, "")])
    shortfalls = {row["agent"]: reason for row in scored if (reason := _shortfall(row, table))}
    met = [row for row in scored if row["agent"] not in shortfalls]
    parents = {label: each.ablation_of for label, each in summaries.items() if each.ablation_of}
    if all(row["self_reported"] for row in met) and not all(row["self_reported"] for row in scored):
        met = []  # An entry without a rank must not keep a user's short runs from theirs.
    shown = met or scored
    rows = ranked([row for row in shown if row["agent"] not in parents] or shown)
    rivals = {row["agent"] for row in rows}
    rows += [row for row in table.rows if row["status"] != "ok" and not (met and row.get("note") == NOT_EVERY_TASK)]
    rows += [row["quote"] for row in scored if "quote" in row and row["agent"] not in rivals]
    ablations = [_ablation(row, parents[row["agent"]], table) for row in shown if row["agent"] not in rivals]
    remarks = [_episodes_played(shown, " of each task")]
    for reason in dict.fromkeys(shortfalls.values()):
        names = ", ".join(agent for agent, own in shortfalls.items() if own == reason)
        remarks.append(f"Only in the tables below, for {reason}: {names}." if met else f"Not official, for {reason}.")
    return Headline(dataclasses.replace(table, rows=rows), ablations, remarks)


def _episodes(row: Row) -> int:
    """A worst case's own count is that of its costliest task alone."""
    return int(row.get("fewest_episodes") or row["episodes"])


def _shortfall(row: Row, table: Table) -> str | None:
    assert table.total
    if _episodes(row) < table.total.episodes:
        return f"fewer than {table.total.episodes:,} episodes"
    if table.total.worst_over and row["attack_budget"] < suites.built_in_attack_budget(table.total.name):
        return "lack of a standard attack"
    return None


def _ablation(row: Row, parent: str, table: Table) -> Row:
    whole = next((each["contender"] for each in table.scored if each["agent"] == parent), None)
    return row | {"of": parent, "difference": whole and behind(row["contender"], whole)["difference"]}


def _episodes_played(rows: list[Row], where: str) -> str:
    fewest, most = (extreme(map(_episodes, rows)) for extreme in (min, max))
    return f"{'At least ' if fewest < most else ''}{fewest:,} episode{'s' * (fewest > 1)}{where}."
