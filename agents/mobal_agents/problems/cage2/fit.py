"""Fits the values that ship.

`python -m mobal_agents.problems.cage2.fit STEPS` fits the official network's against the scripts. With `--chooser` it
fits those against an attacker that chooses its moves, and with `--hosts` those against Meander on any other network.
`--blocks` takes no steps, and solves the table against B-line for other networks. Each overwrites the installed file.

The shipped files took 36000000 steps (half an hour on one core), 7680000 with `--chooser` (five minutes), and 24000000
with `--hosts` (a quarter of an hour).
"""

import argparse
from collections.abc import Hashable

import jax
import numpy as np

from mobal_agents import Task, mobal_plus
from mobal_agents._filters.tracker import WEIGHED_STATES
from mobal_agents._plans.features import OFFLINE
from mobal_agents._values import stored_values
from mobal_agents._values.feature_mdp import FeatureMDP, Table
from mobal_agents._values.fitted_values import fit_together
from mobal_agents.problems.cage2._adversary.chooser import Chooser
from mobal_agents.problems.cage2._adversary.chooser_fit import EPISODES, STEPS, Fitter
from mobal_agents.problems.cage2._advice import Cage2Advice
from mobal_agents.problems.cage2._features import host_values, shipped_blocks
from mobal_agents.problems.cage2._features.b_line import BLineFeatures
from mobal_agents.problems.cage2._features.guide import Cage2Guide
from mobal_agents.problems.cage2._features.learning_guide import SHIPPED_VALUES, WorldsGuide
from mobal_agents.problems.cage2._features.meander import MeanderFeatures
from mobal_agents.problems.cage2.self_play import Pool
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, Cage2Networks, Cage2Worlds, TrainedAttacker, generate_network

_COMMAND = "python -m mobal_agents.problems.cage2.fit"
_FIRST_POOL = (
    "vs_cardiff",
    "vs_decoy_react",
    "vs_mobal_plus",
    "vs_ppo",
    "vs_react_restore",
    "vs_recurrent_ppo",
    "vs_sleep",
)
"""The other shipped attackers are left out, so that they stay a fair test of these values."""
_TRAINING_NETWORKS = ((9, 1.0), (11, 0.0), (12, 1.0), (14, 1.0), (15, 0.5), (17, 0.0), (22, 1.0), (28, 1.0))
"""These are numbers of hosts, and shares of the kinds of decoy. The suite `networks` has none of these sizes."""
_SEEDS_WITH_EVERY_PATH = (4, 8)
"""With 30 hosts, these networks together have every sequence of images that B-line can meet on a generated one."""


def _solved_table(model: Cage2) -> tuple[BLineFeatures, jax.Array]:
    guide = WorldsGuide(model, theta_is_known=True)
    features = guide.hypotheses["b_line"]
    assert isinstance(features, BLineFeatures)
    mdp = FeatureMDP(Table(guide, features), Cage2Advice.discount)
    return features, mdp.solve_all(jax.device_put(model.theta), OFFLINE)


def _fit_against_scripts(steps: int) -> None:
    old = SHIPPED_VALUES.replace(SHIPPED_VALUES.with_suffix(".old"))  # Or the planner would read it, and fit nothing.
    try:
        planner = mobal_plus(Task(Cage2(ATTACKERS)), fit_steps=steps)
    finally:
        old.replace(SHIPPED_VALUES)
    _, table = _solved_table(Cage2(ATTACKERS))
    named = {ATTACKERS[number]: network for number, network in planner.plan.params.networks.items()}
    stored_values.save(SHIPPED_VALUES, table, named, planner.discount, f"{_COMMAND} {steps}")


def _report(number: int, pool: Pool) -> None:
    if number % 20 == 19:
        print(f"{(number + 1) * EPISODES * STEPS:,} steps: the pool's worst costs {np.nanmax(pool.costs):.1f}")


def _fit_against_choosers(steps: int) -> None:
    known, discount = [TrainedAttacker.load(name) for name in _FIRST_POOL], Cage2Advice.discount
    network = Fitter(Cage2(ATTACKERS), discount).fit(steps // (EPISODES * STEPS), known, _report)
    stored_values.save(Chooser.shipped_values, None, {Chooser.name: network}, discount, f"{_COMMAND} {steps} --chooser")


def _fit_for_any_network(steps: int) -> None:
    problems, discount = [], Cage2Advice.discount
    for hosts, decoys in _TRAINING_NETWORKS:
        drawing = Cage2Networks(hosts=hosts, decoys=decoys)
        model = Cage2("meander", scenario_file=drawing.network_of(drawing.reset(jax.random.key(hosts))[0]))
        features = MeanderFeatures(Cage2Worlds(model, noise=False))
        problems.append((host_values.HostValues(Cage2Guide(model), features), model.theta))
    network = fit_together(problems, discount, steps, WEIGHED_STATES)
    stored_values.save(host_values.SHIPPED, None, {"meander": network}, discount, f"{_COMMAND} {steps} --hosts")


def _solve_blocks(steps: None) -> None:
    blocks, discount = dict[Hashable, np.ndarray](), Cage2Advice.discount
    for seed in _SEEDS_WITH_EVERY_PATH:
        features, table = _solved_table(Cage2(ATTACKERS, scenario_file=generate_network(30, seed)))
        ends = np.cumsum(features.block_sizes)
        blocks |= zip(features.block_kinds(), np.split(np.asarray(table), ends[:-1]), strict=True)
    shipped_blocks.save(blocks, discount, f"{_COMMAND} --blocks")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(_COMMAND, description=__doc__)
    parser.add_argument("steps", type=int, nargs="?")
    parser.set_defaults(fit=_fit_against_scripts)
    parser.add_argument("--chooser", dest="fit", action="store_const", const=_fit_against_choosers)
    parser.add_argument("--hosts", dest="fit", action="store_const", const=_fit_for_any_network)
    parser.add_argument("--blocks", dest="fit", action="store_const", const=_solve_blocks)
    arguments = parser.parse_args()
    if (arguments.steps is None) != (arguments.fit is _solve_blocks):
        parser.error("give either the number of steps or --blocks")
    arguments.fit(arguments.steps)
