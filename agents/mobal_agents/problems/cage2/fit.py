"""Fits the values that ship for the official network.

`python -m mobal_agents.problems.cage2.fit STEPS` fits those against the scripts, and with `--chooser` those against
an attacker that chooses its moves.
"""

import argparse

import numpy as np

from mobal_agents import Task, mobal_plus
from mobal_agents._values import stored_values
from mobal_agents.problems.cage2._adversary.chooser import Chooser
from mobal_agents.problems.cage2._adversary.chooser_fit import EPISODES, STEPS, Fitter
from mobal_agents.problems.cage2._advice import Cage2Advice
from mobal_agents.problems.cage2._features.learning_guide import SHIPPED_VALUES
from mobal_agents.problems.cage2.self_play import Pool
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, TrainedAttacker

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


def _fit_against_scripts(steps: int) -> None:
    old = SHIPPED_VALUES.replace(SHIPPED_VALUES.with_suffix(".old"))  # Or the planner would read it, and fit nothing.
    try:
        planner = mobal_plus(Task(Cage2(ATTACKERS)), fit_steps=steps)
    finally:
        old.replace(SHIPPED_VALUES)
    _, table, networks = planner.plan.params
    named = {ATTACKERS[number]: network for number, network in networks.items()}
    stored_values.save(SHIPPED_VALUES, table, named, planner.discount, f"{_COMMAND} {steps}")


def _report(number: int, pool: Pool) -> None:
    if number % 20 == 19:
        print(f"{(number + 1) * EPISODES * STEPS:,} steps: the pool's worst costs {np.nanmax(pool.costs):.1f}")


def _fit_against_choosers(steps: int) -> None:
    known, discount = [TrainedAttacker.load(name) for name in _FIRST_POOL], Cage2Advice.discount
    network = Fitter(Cage2(ATTACKERS), discount).fit(steps // (EPISODES * STEPS), known, _report)
    stored_values.save(Chooser.shipped_values, None, {Chooser.name: network}, discount, f"{_COMMAND} {steps} --chooser")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(_COMMAND, description=__doc__)
    parser.add_argument("steps", type=int)
    parser.add_argument("--chooser", action="store_true")
    arguments = parser.parse_args()
    (_fit_against_choosers if arguments.chooser else _fit_against_scripts)(arguments.steps)
