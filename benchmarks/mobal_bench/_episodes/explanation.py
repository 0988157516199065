"""What `mobal explain` says: where an agent's cost comes from, as tables for a terminal and as a page with plots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from mobal_bench._episodes import breakdown
from mobal_bench._episodes.breakdown import ByEpisode, Intrusions, Share
from mobal_bench._episodes.trajectories import Trajectories
from mobal_bench._messages import printable
from mobal_bench._reports.charts.chart import Axis, Chart, Series, styles_of
from mobal_bench._reports.charts.of_scores import evenly_spread
from mobal_bench._reports.columns import decimals_for, figure
from mobal_bench._reports.formats import page
from mobal_bench._tasks.family import HostHistory

_MOST_ROWS, _WORST_EPISODES, _MOST_LINES, _MOST_POINTS = 6, 3, 5, 200


class Section(NamedTuple):
    """It is a table of text, whose first column has names."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    bars: Sequence[Sequence[float]] = ()
    """For each row, the length of each agent's bar on the page, in percent."""
    note: str = ""
    """What the page says below it."""


class WorstEpisode(NamedTuple):
    words: str
    command: str


@dataclass(frozen=True)
class Explanation:
    """The rival, if there is one, has played the same episodes. `replay` gives the command that shows an episode."""

    own: Trajectories
    rival: Trajectories | None
    replay: Callable[[int], str]

    @property
    def _sides(self) -> list[Trajectories]:
        return [self.own] if self.rival is None else [self.own, self.rival]

    @cached_property
    def _histories(self) -> list[HostHistory]:
        return [history for side in self._sides if (history := breakdown.host_history(side))]

    def summary(self) -> list[str]:
        totals = [side.costs.sum(axis=1) for side in self._sides]
        own, count = breakdown.share("", totals[0], None), len(self.own)
        said = (
            f"{self.own.agent} costs {figure(own.cost)}{_in_brackets(own)} over {count:,} episode{'s' * (count > 1)}."
        )
        if self.rival is None:
            return [said]
        both = breakdown.share("", *totals)
        rivals = f"{self.rival.agent} costs {figure(totals[1].mean())} in the same episodes"
        return [said, f"{rivals}, so the difference is {figure(both.cost - totals[1].mean())}{_in_brackets(both)}."]

    def sections(self) -> list[Section]:
        """Return the tables. Every number in them is a mean for one episode, but for the steps that a host was held."""
        parts, periods = ([split(side) for side in self._sides] for split in (breakdown.by_part, breakdown.by_period))
        tables = [self._costs("By part", "Part", parts)] if parts[0] else []
        if self._histories:
            kind = self._histories[0].kind
            tables += [self._costs(f"By {kind.lower()}", kind, [*map(breakdown.by_host, self._histories)])]
            tables += [self._intrusions()]
        tables += [self._costs("By step", "Steps", periods, in_order=True)]
        return [table for table in tables if table.rows]

    def _costs(self, title: str, kind: str, sides: list[ByEpisode], in_order: bool = False) -> Section:
        own, rivals = sides[0], sides[1] if self.rival is not None else None
        groups = {name: [name] for name in own} if in_order else breakdown.largest(own, rivals, _MOST_ROWS)
        shares = breakdown.shares(own, rivals, groups)
        decimals, whole = decimals_for(each.cost for each in shares), sum(abs(each.cost) for each in shares) or 1
        rows = []
        for name, cost, rivals_cost, interval in shares:
            row = [name, figure(cost, decimals), f"{abs(cost) / whole:.0%}"]
            if rivals_cost is not None:
                row += [figure(rivals_cost, decimals), figure(cost - rivals_cost, decimals)]
            rows.append([*row, " to ".join(figure(end, decimals) for end in interval or ())])
        compared = [] if self.rival is None else [self.rival.agent, "Difference"]
        sizes = np.abs([[each.cost, each.rivals_cost or 0][: len(sides)] for each in shares])
        bars = (100 * sizes / (sizes.max(initial=0) or 1)).round(1).tolist()
        return Section(title, [kind, "Cost", "Share", *compared, "95% interval"], rows, bars)

    def _intrusions(self) -> Section:
        history, counted = self._histories[0], [*map(breakdown.intrusions, self._histories)]
        events = dict(zip(history.names, counted[0].break_ins + counted[0].restores, strict=True))
        groups = breakdown.largest(events, None, _MOST_ROWS - 1)
        rows = [self._intrusions_row(name, counted[0], np.isin(history.names, hosts)) for name, hosts in groups.items()]
        for side, counts in zip(self._sides, counted, strict=True):
            rows.append(
                self._intrusions_row("all" if self.rival is None else f"all, {side.agent}", counts, slice(None))
            )
        headings = ["Break-ins", "Steps until put out", "Never put out", history.remedy, "When clean"]
        note = (
            "“Never put out” counts the break-ins that lasted to the end of their episode. "
            f"“When clean” counts the {history.remedy} that found no attacker."
        )
        return Section("Intrusions", [history.kind, *headings], rows, note=note)

    def _intrusions_row(self, name: str, counted: Intrusions, hosts: np.ndarray | slice) -> list[str]:
        break_ins, put_out, steps_held, restores, needless = (int(np.sum(each[hosts])) for each in counted)
        means = [f"{count / len(self.own):.2f}" for count in (break_ins, break_ins - put_out, restores, needless)]
        return [name, means[0], f"{steps_held / put_out:.1f}" if put_out else "", *means[1:]]

    def worst_episodes(self) -> list[WorstEpisode]:
        totals, parts, found = self.own.costs.sum(axis=1), breakdown.by_part(self.own), []
        for row in np.argsort(-totals.round(6), kind="stable")[:_WORST_EPISODES]:
            episode = int(self.own.episodes[row])
            words = f"Episode {episode} costs {figure(totals[row])}"
            if parts and totals[row] > 0:
                name = max(parts, key=lambda name: parts[name][row])
                words += f", of which {figure(parts[name][row])} is {name}"
            if self.rival is not None:
                words += f"; {self.rival.agent} pays {figure(self.rival.costs[row].sum())}"
            found.append(WorstEpisode(words, self.replay(episode)))
        return found

    def charts(self) -> list[Chart]:
        step, cost = Axis("step", limits=(0, None)), Axis("mean cost of the step")
        charts = [Chart("Cost by step", step, cost, [_by_step(side.agent, side.costs) for side in self._sides])]
        if groups := breakdown.largest(breakdown.by_part(self.own), None, _MOST_LINES):
            parts = self.own.cost_parts
            lines = [
                _by_step(group, np.sum([parts[name] for name in names], axis=0)) for group, names in groups.items()
            ]
            charts.append(Chart(f"The parts of the cost of {self.own.agent}", step, cost, lines))
        share = Axis("share of the episodes", limits=(-0.02, 1.02), text="{:.0%}".format)
        totals = [_distribution(side.agent, side.costs.sum(axis=1)) for side in self._sides]
        charts.append(Chart("The costs of the episodes", Axis("cost, at most"), share, totals, "stairs"))
        lasted = zip(self._sides, (breakdown.steps_held(history)[1] for history in self._histories), strict=False)
        if held := [_distribution(side.agent, steps[steps > 0]) for side, steps in lasted if steps.any()]:
            steps_held = Axis("steps, at most (logarithmic)", is_logarithmic=True)
            share = share._replace(title="share of the intrusions")
            charts.append(Chart("How long the attacker stayed until it was put out", steps_held, share, held, "stairs"))
        return charts

    def show(self, console: Console) -> None:
        console.print(Text(printable(self.own._title), "bold"), *map(Text, map(printable, self.summary())), sep="\n")
        for section in self.sections():
            grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
            for place, heading in enumerate(section.headings):
                grid.add_column(Text(printable(heading)), justify="right" if place else "left", overflow="fold")
            for row in section.rows:
                grid.add_row(*(Text(printable(cell)) for cell in row))
            console.print("", grid)
        console.print()
        for words, command in self.worst_episodes():
            console.print(Text(printable(f"{words}:")), Text(printable(f"  {command}")), sep="\n", soft_wrap=True)

    def html(self) -> str:
        from mobal_bench._reports.charts import drawing

        charts, agents = self.charts(), [side.agent for side in self._sides]
        styles = styles_of(charts)
        with drawing.for_a_page(width=5) as svg:
            drawn = [(chart, styles, svg(chart, styles)) for chart in charts]
        return page.render("explanation.html", explained=self, title=self.own._title, agents=agents, charts=drawn)


def _in_brackets(share: Share) -> str:
    return f" (95% interval {' to '.join(map(figure, share.interval))})" if share.interval else ""


def _by_step(name: str, costs: np.ndarray) -> Series:
    """In a long episode, each point is the mean of some steps in a row."""
    periods = np.array_split(np.arange(costs.shape[1]), min(_MOST_POINTS, costs.shape[1]))
    return Series(name, [each.mean() + 1 for each in periods], [costs[:, each].mean() for each in periods])


def _distribution(name: str, values: np.ndarray) -> Series:
    """Return the share of `values` that are no more than each of some of them. The line starts from zero."""
    ordered = np.sort(values)
    marks = evenly_spread(np.unique(ordered), _MOST_POINTS)
    return Series(name, np.r_[marks[0], marks], np.r_[0, np.searchsorted(ordered, marks, "right") / len(ordered)])
