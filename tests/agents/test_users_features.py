"""The planner on features, with a guide that a user wrote."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from helpers import ROOT, play
from mobal_agents import LearningGuide, Task, Tracker, VectorFeatures, mobal, mobal_plus, posterior
from mobal_agents._plans.simulated.fit import Values
from mobal_agents._values import fitted_values
from mobal_agents._values.fitted_values import evaluate, first_network
from mobal_agents.problems.cage2._adversary.chooser import first_layer, later_layers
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


@pytest.mark.slow
def test_what_a_tracker_learns_of_the_world_may_be_an_array():
    model = Pursuit(3, 0.5, 0.8)
    agent = mobal_plus(Task(model, advice=CountingAdvice), particles=4, round_belief=True, lookahead=False)
    play(agent, model, 0, steps=4)
    assert agent.memory.belief.world.sum() == 3


@pytest.mark.slow
@pytest.mark.parametrize("planner", [mobal, mobal_plus])
def test_a_guide_keeps_its_own_tracker_and_that_its_own_conjectures(planner):
    class Doubting(CountingGuide):
        def tracker(self, count, exact, values, frozen):
            return Counting(self, count, exact, np.array([0.1, 0.9], np.float32))

    class Advice(PursuitAdvice):
        def guide(self):
            return Doubting(self.model)

    agent = planner(Task(Pursuit(3, 0.5, 0.8), advice=Advice), particles=4)
    assert (type(agent.tracker), agent.update_posterior) == (Counting, posterior.update)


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


class Distances(VectorFeatures):
    def __init__(self, model, table):
        self.model, self.table = model, table

    def vector(self, state, theta):
        return jnp.asarray(self.table)[jnp.abs(self.model.offset(state))]


@pytest.mark.slow
def test_values_are_fitted_again_only_if_an_attribute_of_the_features_has_changed(tmp_path, monkeypatch):
    monkeypatch.setenv("MOBAL_CACHE_DIR", str(tmp_path))

    def fitted(fit, entry):
        model = Pursuit(4, 0.5, 0.8)
        model.fingerprint = lambda: "it says nothing of the features"
        table = np.arange(1000, dtype=np.float32)
        table[2] = entry
        return fit(PursuitGuide(model), Distances(model, table), model.theta, 0.9, 1, 1)["weights0"]

    cached_fit = partial(fitted, fitted_values.fit_once)
    first = cached_fit(2)
    files = set(tmp_path.glob("*.npz"))
    np.testing.assert_array_equal(cached_fit(2), first)
    assert set(tmp_path.glob("*.npz")) == files != set()
    np.testing.assert_array_equal(changed := cached_fit(-5), fitted(fitted_values.fit, -5))
    assert not np.array_equal(changed, first)


def test_a_table_is_solved_again_if_the_guide_has_changed():
    def values(cost_of_acting):
        class Advice(PursuitAdvice):
            def guide(self):
                guide = super().guide()
                guide.apply = lambda state, action: (self.model.walk(state, action), jnp.float32(cost_of_acting))
                return guide

        return mobal_plus(Task(Pursuit(3, 0.5, 0.8), advice=Advice), discount=0.5, particles=4).plan.params.values

    np.testing.assert_allclose(values(1) - values(0), 0.5 / (1 - 0.5), atol=0.01)
