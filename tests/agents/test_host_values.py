"""The values against Meander that all hosts and networks share."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from helpers import play_batch, random_states
from mobal_agents._plans import features as feature_plan
from mobal_agents.filters import Particles
from mobal_agents.problems.cage2._features.guide import Cage2Guide
from mobal_agents.problems.cage2._features.host_values import HostValues, shipped_for
from mobal_agents.problems.cage2._features.meander import MeanderFeatures
from mobal_bench import make_agent
from mobal_gym import Cage2
from mobal_gym.cage2 import OFFICIAL, Verb, generate_network
from mobal_gym.cage2._networks.network import Site

NETWORK = generate_network(10, 3)
WEIGHTS = shipped_for(Cage2("meander", scenario_file=NETWORK), 0.97)


def values_on(model):
    return HostValues(Cage2Guide(model), MeanderFeatures(model))


@pytest.mark.slow
def test_changing_one_term_of_the_sum_gives_the_value_of_the_whole_afterstate():
    model = Cage2("meander", scenario_file=NETWORK)
    function, weights = values_on(model), np.array([0.5, 0.3, 0.2], np.float32)
    wait = len(function.guide.defended)

    def both_ways(states):
        after, costs = jax.vmap(function.guide.afterstates, out_axes=1)(states)

        def as_it_stands(states):
            return function.action_values(WEIGHTS, model.theta, Particles(states, weights))[wait]

        quick = function.afterstates(WEIGHTS, model.theta, Particles(states, weights))
        fitted = jax.vmap(lambda control: function.evaluate(WEIGHTS, quick.inputs_of(control)))(np.arange(len(costs)))
        return quick.values, costs[:, 0] + jax.vmap(as_it_stands)(after), costs[:, 0] + fitted

    beliefs = jax.tree.map(lambda leaf: leaf.reshape(3, -1, *leaf.shape[1:]), random_states(model, 3, 60))
    quick, whole, fitted = jax.jit(jax.vmap(both_ways, 1))(beliefs)
    assert np.ptp(quick, axis=1).min() > 0.5
    np.testing.assert_allclose(quick, whole, atol=1e-3)
    np.testing.assert_allclose(quick, fitted, atol=1e-3)


@pytest.mark.slow
def test_the_order_of_the_hosts_changes_no_value():
    def by_action(network):
        model = Cage2("meander", scenario_file=network)
        function, state = values_on(model), model.first_state()
        state = model.defend(state, network.action_on(Verb.Restore, network.host_number("User1")))[0]
        belief = Particles(jax.tree.map(lambda leaf: np.asarray(leaf)[None], state), np.ones(1, np.float32))
        values = jax.jit(function.action_values)(WEIGHTS, model.theta, belief)
        names = (network.action_names[action] for action in function.guide.options(state)[0])
        return dict(zip(names, values.tolist(), strict=False))

    assert by_action(replace(NETWORK, _sites=NETWORK._sites[::-1])) == pytest.approx(by_action(NETWORK), abs=1e-4)


def test_they_are_used_only_for_models_like_those_that_they_were_fitted_on():
    def told(network=NETWORK, **options):
        return Cage2("meander", scenario_file=network, **options)

    dear_desktop = replace(NETWORK, _sites=(*NETWORK._sites[:-1], NETWORK._sites[-1]._replace(value=10.0)))
    dear_defender = replace(NETWORK, _sites=(Site("Defender", "Gateway", 1.0), *NETWORK._sites[1:]))
    others = (
        told(OFFICIAL),
        told(dear_desktop),
        told(dear_defender),
        told(pause=0.3),
        told().but(theta=told().theta / 2),
    )
    assert WEIGHTS
    assert shipped_for(told(), 0.9) is None
    assert [shipped_for(model, 0.97) for model in others] == [None] * len(others)


@pytest.mark.slow
def test_with_no_fit_mobal_plus_plays_a_large_network_as_well_as_with_its_own_fit(monkeypatch):
    monkeypatch.setattr(feature_plan, "fit_once", lambda *_: pytest.fail("it fitted values"))
    task = {"attacker": "meander", "scenario_file": "generated-32"}
    # With values that were fitted on this very network for three million steps, the cost is 29.
    assert play_batch(make_agent("mobal-plus", **task), Cage2(**task), 100).mean() < 27
