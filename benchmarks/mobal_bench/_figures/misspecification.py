"""Evidence that mobal-plus learns: on the CAGE-2 twin, against B-line, under the leaderboard rules."""

import dataclasses
from typing import Any

import numpy as np

from mobal_agents.problems.cage2 import defended_hosts
from mobal_bench._figures import Drawn, Rows, lines, panels
from mobal_bench._loading.sources import resolve
from mobal_bench._playing.player import Player
from mobal_bench._statistics.intervals import half_interval
from mobal_bench._tasks.built_in.paper import ASSUMED_THETA
from mobal_bench._tasks.cell import make_cell
from mobal_bench._tasks.entry import AgentSpec, Entry
from mobal_bench._workers.jobs import CallTimer
from mobal_gym.cage2 import HOST_NAMES, OFFICIAL

_HOSTS = defended_hosts(OFFICIAL)
_AGENTS = (
    AgentSpec("mobal-plus"),
    AgentSpec("mobal-plus", {"learn": False}, "mobal-plus, frozen"),
    *map(AgentSpec, ("mobal", "cardiff", "ppo", "decoy-react")),
)


def _thetas(direction: str, distance: float) -> tuple[dict[str, list[float]], float]:
    """Theta `distance` of the way from the assumed model to an extreme, and its mean distance from that model."""
    rng, theta = np.random.default_rng(0), {}
    for host in _HOSTS:
        decoys = np.arange(OFFICIAL.decoy_capacity[host] + 1)
        extreme = {
            "decoys useless": decoys >= 0,
            "decoys perfect": decoys == 0,
            "drawn at random": rng.random(len(decoys)),
        }
        theta[HOST_NAMES[host]] = (ASSUMED_THETA + distance * (extreme[direction] - ASSUMED_THETA)).tolist()
    return theta, float(np.abs(np.concatenate(list(theta.values())) - ASSUMED_THETA).mean())


def _costs(player: Player, entry: Entry) -> np.ndarray:
    player.prepare(Entry(resolve(entry.agent), entry.cell))
    return np.array([record["cost"] for record in player.play(entry, range(entry.cell.episodes))])


def _half_interval(costs: np.ndarray) -> float:
    return half_interval(costs.std(ddof=1), len(costs))


def sweep(quick: bool) -> Drawn:
    directions, player, rows = ("decoys useless", "decoys perfect", "drawn at random"), Player(CallTimer()), []
    for agent in _AGENTS[-2:] if quick else _AGENTS:
        episodes, measured = 2 if quick else 100, {}
        for direction in directions:
            for distance in (0, 0.5, 1):
                theta, error = _thetas(direction, distance)
                if repr(theta) not in measured:
                    cell = make_cell(scenario="misspecified", theta=theta, episodes=episodes)
                    measured[repr(theta)] = _costs(player, Entry(agent, cell))
                costs = measured[repr(theta)]
                row = {"agent": agent.label, "truth": direction, "error": error, "episodes": episodes}
                rows.append(row | {"cost": costs.mean(), "ci95_half": _half_interval(costs)})
    figure, (axes,) = panels(
        [name.capitalize() for name in directions], "Mean error of the model's theta", ["Cost"], share_y=False
    )
    for direction, panel in zip(directions, axes, strict=True):
        lines(panel, [row for row in rows if row["truth"] == direction], "error", "cost", "agent", marker="o")
        panel.set_ylim(0, None)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return rows, figure


def carry(quick: bool) -> Drawn:
    cell = make_cell(scenario="misspecified", episodes=4 if quick else 400)
    truth, player = cell.true_model().theta, Player(CallTimer())
    known = _costs(player, Entry(AgentSpec("mobal-plus"), dataclasses.replace(cell, scenario="known")))
    entry = Entry(AgentSpec("mobal-plus", {"carry_posterior": True}), cell)
    player.prepare(Entry(resolve(entry.agent), entry.cell))
    planner: Any = player.agent
    costs, estimates = [], []
    for record in player.play(entry, range(cell.episodes)):
        costs.append(record["cost"])
        estimates.append(np.array(planner.tracker.moments(planner.memory.knowledge)))
    means, deviations = np.swapaxes(estimates, 0, 1)
    visited = [
        (host, 2**k - 1)
        for host in _HOSTS
        for k in range(OFFICIAL.decoy_capacity[host] + 1)
        if deviations[-1, host, 2**k - 1] < 0.04
    ]
    rows: Rows = []
    figure, ((left, right),) = panels(
        ["Estimates, and the truth dotted", "Cost above the known model's"], "Episode", [""], share_y=False
    )
    for host, decoys in visited:
        name = planner.guide.entry_name(int(np.ravel_multi_index((host, decoys), truth.shape)))
        (line,) = left.semilogx(np.arange(len(means)) + 1, means[:, host, decoys], label=name)
        left.axhline(truth[host, decoys], color=line.get_color(), linestyle=":")
        rows += [
            _row(name, episode, mean, truth[host, decoys]) for episode, mean in enumerate(means[:, host, decoys], 1)
        ]
    rows += [_row("cost", episode, *pair) for episode, pair in enumerate(zip(costs, known, strict=True), 1)]
    edges = np.unique(np.geomspace(1, cell.episodes, 6).round().astype(int))[1:]
    gaps = np.split(costs - known, edges[:-1])
    right.errorbar(
        edges,
        [gap.mean() for gap in gaps],
        [_half_interval(gap) if len(gap) > 3 else 0 for gap in gaps],
        marker="o",
        capsize=3,
    )
    right.axhline(0, color="grey", linestyle=":")
    right.set(xscale="log", xlabel="Last episode of each group")
    left.set_ylabel("P(an exploit works)")
    figure.legend(*left.get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize=8)
    figure.set_figwidth(10.5)
    return rows, figure


def _row(quantity: str, episode: int, learner: Any, reference: Any) -> dict[str, Any]:
    return {
        "quantity": quantity,
        "episode": episode,
        "learner": round(float(learner), 4),
        "known_model": round(float(reference), 4),
    }


FIGURES = {figure.__name__: figure for figure in (sweep, carry)}
