"""`mobal-plus` on .pomdp files that it sees only as simulators, with their likelihood or without.

A step is charged its mean cost under the exact belief. That has the same expectation as the cost paid, and far less
noise. The agent sees neither.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from hidden import Bare, Hidden

from mobal_agents import Task, mobal_plus
from mobal_bench._statistics.intervals import student_margin
from mobal_gym import ModelEnv, Tabular


def discounted_reward(agent, model, seed):
    env, tables, discount = ModelEnv(model), model.theta, model.planning_discount
    observation, _ = env.reset(seed=seed)
    agent.reset(seed)
    belief, total = tables.initial.astype(float), 0.0
    for step in range(int(np.log(0.001) / np.log(discount))):
        action = agent.act(observation)
        total -= discount**step * belief @ tables.cost[:, action]
        observation = env.step(action)[0]
        belief = belief @ tables.transition[action] * tables.observation[action, :, observation]
        belief /= belief.sum()
    return total


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("episodes", type=int)
parser.add_argument("seed", type=int)
parser.add_argument("files", nargs="+")
parser.add_argument("--no-likelihood", dest="kind", action="store_const", const=Bare, default=Hidden)
given = parser.parse_args()
for file in given.files:
    model, started = Tabular.from_file(file), time.perf_counter()
    agent = mobal_plus(Task(given.kind(model)))
    agent.warm_up()
    seconds = time.perf_counter() - started
    rewards = [discounted_reward(agent, model, (given.seed << 20) + episode) for episode in range(given.episodes)]
    margin = student_margin(np.asarray(rewards))
    row = {"model": Path(file).stem, "episodes": len(rewards), "reward": np.mean(rewards), "margin": margin}
    print(json.dumps(row | {"first_decision_seconds": seconds, "fit": agent.fit_report._asdict()}), flush=True)
