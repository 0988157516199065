"""The planner on features, with a guide that a user wrote."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from helpers import ROOT, play
from mobal_agents import LearningGuide, Task, Tracker, mobal_plus
from mobal_agents._planners.fitted_values import evaluate, first_network
from mobal_agents._planners.simulated.fit import Values
from mobal_agents.problems.cage2._chooser import first_layer, later_layers
from mobal_gym.inputs.imports import load

Pursuit, PursuitGuide, PursuitAdvice = (
    load(f"{ROOT}/examples/pursuit/pursuit.py:{name}") for name in ("Pursuit", "PursuitGuide", "PursuitAdvice")
)


class Counting(Tracker):
    """Its world is an array: how often each reading has come."""

    def begin(self, key):
        return super().begin(key)._replace(world=jnp.zeros(5))

    def update(self, key, knowledge, action, observation):
        updated = super().update(key, knowledge, action, observation)
        return updated._replace(world=knowledge.world.at[observation].add(1))


class CountingGuide(PursuitGuide, LearningGuide):
    parts = ("readings",)

    def tracker(self, count, exact, values, frozen):
        return Counting(self, count, exact, values)


class CountingAdvice(PursuitAdvice):
    def learning_guide(self, theta_is_known):
        return CountingGuide(self.model)


def test_what_a_tracker_learns_of_the_world_may_be_an_array():
    model = Pursuit(3, 0.5, 0.8)
    agent = mobal_plus(Task(model, advice=CountingAdvice), particles=4, round_belief=True, lookahead=False)
    play(agent, model, 0, steps=4)
    assert agent.memory.knowledge.world.sum() == 3


@pytest.mark.parametrize("hidden", [(4,), (4, 4), (4, 4, 4)])
def test_a_network_of_any_depth_gives_its_values_in_any_units(hidden):
    generator = np.random.default_rng(0)
    shapes = jax.eval_shape(lambda: first_network(jax.random.key(0), 3, hidden))
    network = {name: generator.normal(size=each.shape).astype(np.float32) for name, each in shapes.items()}
    features = activations = generator.normal(size=(5, 3)).astype(np.float32)
    for layer in range(len(hidden) + 1):
        outputs = activations @ network[f"weights{layer}"] + network[f"bias{layer}"]
        activations = np.maximum(outputs, 0)
    np.testing.assert_allclose(evaluate(network, features), outputs[:, 0], atol=1e-4)
    np.testing.assert_allclose(later_layers(network, first_layer(network, features)), outputs[:, 0], atol=1e-4)
    np.testing.assert_allclose(
        Values(network, 1.0, 2.0).in_units(-3.0, 5.0)(features), 1 + 2 * outputs[:, 0], atol=1e-4
    )
