"""The filters, the posterior, the quantizer and the solver, each against brute force or a closed form."""

import itertools
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import random_pomdp
from mobal_agents import filters, posterior
from mobal_agents.quantizer import QuantizedMDP, Simplex, quantize
from mobal_agents.solver import solve
from mobal_gym import Recovery, UsageError

seeds = st.integers(0, 2**31)
resample, heaviest = jax.jit(filters.resample, static_argnums=2), jax.jit(filters.heaviest, static_argnums=1)


@cache
def simplex(states, resolution):
    """The grid's points, and the compiled function that numbers a belief."""
    grid = Simplex(states, resolution)
    return grid.points(), jax.jit(grid.index)


@given(seeds, st.lists(st.tuples(st.integers(0, 1), st.integers(0, 1)), min_size=1, max_size=4))
def test_exact_filter_sums_over_every_path(seed, history):
    tables = random_pomdp(seed).theta
    belief, log_evidence = tables.initial, 0.0
    for action, seen in history:
        prediction = filters.predict(belief, tables.transition[action])
        belief, evidence = filters.condition(prediction, tables.observation[action, :, seen])
        log_evidence += evidence
    mass = np.zeros(3)
    for path in itertools.product(range(3), repeat=len(history) + 1):
        steps = zip(history, path, path[1:], strict=False)
        factors = [float(tables.transition[a, s, t]) * float(tables.observation[a, t, o]) for (a, o), s, t in steps]
        mass[path[-1]] += tables.initial[path[0]] * np.prod(factors)
    np.testing.assert_allclose(belief, mass / mass.sum(), atol=1e-5)
    assert log_evidence == pytest.approx(np.log(mass.sum()), abs=1e-4)


@pytest.mark.parametrize(("likelihood", "expected"), [([0.0, 0.3], [0, 1]), ([0.0, 0.0], [1, 0])])
def test_an_unexplained_observation_leaves_a_belief(likelihood, expected):
    belief, evidence = filters.condition(jnp.array([1.0, 0.0]), jnp.array(likelihood))
    assert (belief.tolist(), evidence) == (expected, -np.inf)


def test_particle_filter_approaches_the_exact_one():
    model, wait = Recovery(2), np.zeros(2, int)
    tables = model.tables(0.2)
    particles, belief = filters.first_particles(model, jax.random.key(0), 20_000), tables.initial
    bootstrap = jax.jit(filters.bootstrap, static_argnums=0)
    for t, seen in enumerate(np.array([[0, 3], [1, 6], [2, 0]])):
        particles, estimate = bootstrap(model, jax.random.key(t), particles, wait, seen, 0.2)
        likelihood = tables.observation[0, :, model.observation_index(seen)]
        belief, evidence = filters.condition(filters.predict(belief, tables.transition[0]), likelihood)
        assert float(estimate) == pytest.approx(float(evidence), abs=0.03)
    np.testing.assert_allclose(
        np.bincount(particles.states @ np.array([1, 2]), minlength=4) / 20_000, belief, atol=0.02
    )


@given(st.lists(st.sampled_from([0.0, 1e-20, 0.3, 2.0]), min_size=6, max_size=6).filter(any), seeds)
def test_resampling_is_proportional_and_never_takes_a_dead_particle(weights, seed):
    weights = np.array(weights)
    drawn = resample(jax.random.key(seed), filters.Particles(np.arange(6), weights), 100).states
    assert (weights[drawn] > 0).all()
    assert np.abs(np.bincount(drawn, minlength=6) - 100 * weights / weights.sum()).max() < 2.01


def test_heaviest_merges_equal_states():
    kept = heaviest(filters.Particles(jnp.array([7, 8, 7, 9]), jnp.array([0.25, 0.4, 0.25, 0.1])), 2)
    assert kept.states.tolist() == [7, 8]
    np.testing.assert_allclose(kept.weights, [5 / 9, 4 / 9], rtol=1e-6)
    assert filters.effective_size(jnp.array([2.0, 2.0, 0.0])) == 2


def test_posterior_is_the_beta_closed_form_where_products_underflow():
    grid = (jnp.arange(400) + 0.5) / 400
    log_posterior = posterior.uniform((400,))
    for _ in range(100):
        log_posterior, _ = posterior.update(log_posterior, 3 * jnp.log(grid) + 7 * jnp.log(1 - grid))
    np.testing.assert_allclose(posterior.moments(log_posterior, grid), [301 / 1002, 0.014475], rtol=2e-3)
    unchanged, evidence = posterior.update(log_posterior, jnp.full(400, -jnp.inf))
    assert evidence == -np.inf
    np.testing.assert_array_equal(unchanged, log_posterior)


@pytest.mark.parametrize(("states", "resolution"), [(1, 3), (2, 8), (3, 1), (4, 5), (40, 2)])
@given(seeds)
def test_quantizer_finds_the_nearest_grid_point(states, resolution, seed):
    points, index = simplex(states, resolution)
    belief = np.random.default_rng(seed).dirichlet(np.full(states, 0.3)).astype(np.float32)
    distances = np.abs(points - belief).max(axis=1)
    assert distances[index(belief)] <= distances.min() + 1e-6


@pytest.mark.parametrize(("states", "size"), [(2, 9), (4, 165), (8, 6435)])
def test_grid_sizes_and_numbering(states, size):
    grid = Simplex(states, 8)
    assert grid.size == len(np.unique(grid.points(), axis=0)) == size
    np.testing.assert_array_equal(jax.jit(grid.index)(grid.points()), np.arange(size))


def test_a_grid_too_large_is_refused_with_its_size():
    with pytest.raises(UsageError, match=r"490,314 beliefs.*factored"):
        quantize(jax.jit(Recovery(4).tables)(0.2), Simplex(16, 8))


@given(seeds, st.sampled_from([0.5, 0.99]))
def test_value_iteration_matches_the_best_of_all_policies(seed, discount):
    rng = np.random.default_rng(seed)
    cost, odds = rng.uniform(-1, 1, (4, 2)), rng.dirichlet(np.full(4, 0.1), (4, 2))
    mdp = QuantizedMDP(jnp.asarray(cost), jnp.broadcast_to(jnp.arange(4), (4, 2, 4)), jnp.asarray(odds))
    states = np.arange(4)
    exact = {
        policy: np.linalg.solve(np.eye(4) - discount * odds[states, policy], cost[states, policy])
        for policy in itertools.product(range(2), repeat=4)
    }
    solution, policy = solve(mdp, discount)
    best = np.min(list(exact.values()), axis=0)
    np.testing.assert_allclose(solution.values, best, atol=3e-3)
    np.testing.assert_allclose(exact[tuple(policy.tolist())], best, atol=3e-3)


def test_the_simulated_mdp_approaches_the_exact_one():
    tables, grid = Recovery(1).tables(0.2), Simplex(2, 20)
    exact, simulated = (solve(quantize(tables, grid, n, jax.random.key(0)), 0.99)[0].values for n in (None, 20_000))
    np.testing.assert_allclose(simulated, exact, atol=0.3)
    assert (simulated != exact).any()
