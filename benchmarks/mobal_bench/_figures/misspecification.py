"""Evidence that mobal-plus learns: on the CAGE-2 twin, against B-line, under the leaderboard rules."""

import dataclasses
from typing import Any

import numpy as np

from mobal_agents import posterior
from mobal_agents.problems.cage2 import defended_hosts
from mobal_bench._figures import Drawn, lines
from mobal_bench._loading.sources import resolve
from mobal_bench._playing.player import Player
from mobal_bench._reports.charts.chart import Axis, Chart, Series
from mobal_bench._statistics.intervals import student_margin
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
                rows.append(row | {"cost": costs.mean(), "ci95_half": student_margin(costs)})
    axes, charts = (Axis("Mean error of the model's theta"), Axis("Cost", limits=(0, None))), []
    for direction in directions:
        series = lines([row for row in rows if row["truth"] == direction], "error", "cost", "agent")
        charts.append(Chart(direction.capitalize(), *axes, series, "lines and points"))
    return rows, charts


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
        estimates.append(np.array(posterior.moments(planner.memory.log_posterior, planner.tracker.values)))
    means, deviations = np.swapaxes(estimates, 0, 1)
    visited = [
        (host, 2**k - 1)
        for host in _HOSTS
        for k in range(OFFICIAL.decoy_capacity[host] + 1)
        if deviations[-1, host, 2**k - 1] < 0.04
    ]
    rows, learned, episodes = [], [], np.arange(cell.episodes) + 1
    for place in visited:
        name = planner.guide.entry_name(int(np.ravel_multi_index(place, truth.shape)))
        learned.append(Series(name, episodes, means[:, *place], thin_lines=[([1, cell.episodes], [truth[place]] * 2)]))
        rows += [_row(name, episode, mean, truth[place]) for episode, mean in enumerate(means[:, *place], 1)]
    rows += [_row("cost", episode, *pair) for episode, pair in enumerate(zip(costs, known, strict=True), 1)]
    left = Chart("Estimates, and the truth as thin lines", Axis("Episode", True), Axis("P(an exploit works)"), learned)
    return rows, [left, _regret(costs - known)]


def _regret(gaps: np.ndarray) -> Chart:
    """Return the chart of the mean of `gaps`, in groups of episodes that grow longer."""
    ends = np.unique(np.geomspace(1, len(gaps), 6).round().astype(int))[1:]
    groups = np.split(gaps, ends[:-1])
    means, margins = np.array([(each.mean(), student_margin(each) if len(each) > 3 else 0) for each in groups]).T
    series = Series("mean cost", ends, means, (means - margins, means + margins), note=", with its 95% interval")
    episode = Axis("Last episode of each group", is_logarithmic=True)
    return Chart("Cost above the known model's", episode, Axis("Cost"), [series], "lines and points")


def _row(quantity: str, episode: int, learner: Any, reference: Any) -> dict[str, Any]:
    return {
        "quantity": quantity,
        "episode": episode,
        "learner": round(float(learner), 4),
        "known_model": round(float(reference), 4),
    }


FIGURES = {figure.__name__: figure for figure in (sweep, carry)}
