"""Estimates how much of the cost of `mobal-plus` could be avoided, on the twin.

Two planners play each world of the robustness suite, as an entry lists them. The first is told the world and the
attacker. The second is also shown the true state before each decision, so it needs no lookahead. Neither knows the
length of an episode, so the challenge's shorter tasks are the first steps of the same episodes. The challenge's third
attacker costs nothing.
"""

import argparse
import json

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import Task, mobal_plus
from mobal_agents.filters import Particles
from mobal_bench import load
from mobal_bench._statistics.intervals import student_margin
from mobal_gym import Cage2

WORLD = ("attacker", "rules", "scenario_file", "green", "delay", "pause", "exploit_choice")
CHALLENGE_STEPS = np.array([30, 50, 100])


def shown(memory, state):
    """Return the planner's memory with all its belief on the true state."""
    certainty = Particles(jax.tree.map(lambda leaf: leaf[None], state), jnp.ones(1))
    return memory._replace(belief=memory.belief._replace(particles=certainty))


def step_costs(world, sees_the_state, keys):
    """Return the cost of each step, as [episodes, steps]."""
    model = Cage2(**world)
    planner = mobal_plus(Task(model), lookahead=not sees_the_state)

    def step(carry, key):
        state, memory = carry
        decision_key, model_key, filter_key = jax.random.split(key, 3)
        if sees_the_state:
            _, action = planner.decide(planner.params, decision_key, shown(memory, state))
        else:
            memory, action = planner.decide(planner.params, decision_key, memory)
        state, observation, cost = model.step(model_key, state, action, model.theta)
        if not sees_the_state:
            memory = planner.observe(planner.params, filter_key, memory, action, observation)
        return (state, memory), cost

    def episode(key):
        reset_key, begin_key, steps_key = jax.random.split(key, 3)
        state, observation = model.reset(reset_key)
        start = state, planner.begin(planner.params, begin_key, observation)
        _, costs = jax.lax.scan(step, start, jax.random.split(steps_key, CHALLENGE_STEPS[-1]))
        return costs

    return np.asarray(jax.jit(lambda keys: jax.lax.map(episode, keys, batch_size=25))(keys), float)


def with_margin(costs):
    return f"{np.mean(costs):.2f} ± {student_margin(costs):.2f}"


def report(name, costs):
    told, seeing = map(with_margin, costs)
    print(f"{name}: told the world {told}, seeing the state {seeing}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entry")
    parser.add_argument("episodes", type=int)
    parser.add_argument("seed", type=int)
    given = parser.parse_args()
    keys = jax.random.split(jax.random.key(given.seed), given.episodes)
    tasks = [result["settings"] for result in load(given.entry) if "told" in result["settings"]]
    challenge = robustness = np.zeros((2, given.episodes))
    for task in tasks:
        world = {name: task.get(name) for name in WORLD}
        so_far = np.cumsum([step_costs(world, sees, keys) for sees in (False, True)], axis=-1)
        report(json.dumps(world), so_far[..., -1])
        robustness = robustness + so_far[..., -1]
        if Cage2(**world) in (Cage2("b_line"), Cage2("meander")):
            challenge = challenge + so_far[..., CHALLENGE_STEPS - 1].sum(axis=-1)
    report("challenge", challenge)
    report("robustness", robustness)
