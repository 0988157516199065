import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import random_pomdp, tiger
from mobal_agents import filters, posterior, theory
from mobal_gym import Recovery, Tabular, UsageError

seeds = st.integers(0, 10_000)
BELIEFS = np.random.default_rng(1).dirichlet(np.ones(3), 500)
REFERENCE = {
    0.2: ([40.118, 40.717], [32.9, 22.5, 4.7, 0.87, 0.26, 0.12]),
    0.5: ([57.563, 57.987], [27.1, 9.8, 3.2, 0.47, 0.10, 0.04]),
}


@pytest.mark.slow
@pytest.mark.parametrize("p_attack", REFERENCE)
def test_reference_values_for_one_component(p_attack):
    tables = Recovery(1).tables(p_attack)
    optimal = theory.optimal_cost(tables, 0.99)
    errors = [theory.approximation_error(tables, 0.99, r, optimal) for r in (1, 2, 5, 10, 20, 50)]
    np.testing.assert_allclose(optimal(np.eye(2)), REFERENCE[p_attack][0], atol=0.01)
    np.testing.assert_allclose(errors, REFERENCE[p_attack][1], atol=0.1)


def test_tigers_known_optimal_value():
    assert theory.optimal_cost(tiger().theta, 0.95)([0.5, 0.5]) == pytest.approx(-19.3714, abs=1e-3)


@pytest.mark.slow
@settings(max_examples=12)
@given(seeds, st.sampled_from([0.002, 0.1, 1]), st.sampled_from([1, 4]), st.sampled_from([0.3, 0.8]))
def test_each_bound_covers_the_actual_error(seed, distance, resolution, discount):
    truth, other = random_pomdp(seed).theta, random_pomdp(seed + 1).theta
    conjecture = jax.tree.map(lambda a, b: a + distance * (b - a), truth, other._replace(cost=truth.cost))
    exact, conjectured = (theory.optimal_cost(tables, discount)(BELIEFS) for tables in (truth, conjecture))
    quantized = theory.quantized_cost(conjecture, discount, resolution, BELIEFS)
    for joint in (True, False):
        assert (
            np.abs(exact - conjectured).max() <= theory.misspecification_bound(truth, conjecture, discount, joint).value
        )
    assert np.abs(quantized - conjectured).max() <= theory.approximation_bound(conjecture, discount, resolution).value
    assert np.abs(quantized - exact).max() <= theory.suboptimality_bound(truth, conjecture, discount, resolution).value


def test_the_constants_in_closed_form():
    def seen_exactly(p):
        return Tabular([[[1 - p, p], [0, 1]]], np.eye(2), [[0], [-2]]).theta

    truth, conjecture = seen_exactly(0.2), seen_exactly(0.25)
    assert theory.alpha(truth, conjecture) == pytest.approx(0.1, abs=1e-6)
    assert theory.joint_alpha(truth, conjecture) == pytest.approx(0.1, abs=1e-6)
    assert theory.misspecification_bound(truth, conjecture, 0.5) == (pytest.approx(0.4, abs=1e-5), True, False)
    assert theory.misspecification_bound(truth, conjecture, 0.99).vacuous
    divergence = 0.8 * np.log(0.8 / 0.75) + 0.2 * np.log(0.2 / 0.25)
    assert theory.discrepancy(truth, conjecture, [[1, 0], [0, 1]], [0, 0]) == pytest.approx(divergence / 2, rel=1e-4)
    assert theory.discrepancy(truth, seen_exactly(0), [[1, 0]], [0]) == np.inf
    assert theory.epsilon(theory.OptimalCost(np.array([[0, 1.0]]), 0), 4) == pytest.approx(0.25, abs=1e-3)
    assert theory.alpha(Recovery(1).tables(0.2), Recovery(1).tables(0.21)) == 2


@jax.jit
def learn(key, truth, conjectures):
    model = random_pomdp(0)

    def update(tables, belief, action, seen):
        return filters.condition(
            filters.predict(belief, tables.transition[action]), tables.observation[action, :, seen]
        )

    def step(carry, key):
        state, belief, beliefs, log_posterior = carry
        action = jax.random.bernoulli(jax.random.fold_in(key, 1)).astype(int)
        state, seen, _ = model.step(key, state, action, truth)
        own, fit = jax.vmap(update, (0, 0, None, None))(conjectures, beliefs, action, seen)
        after = state, update(truth, belief, action, seen)[0], own, posterior.update(log_posterior, fit)[0]
        return after, (belief, beliefs, action)

    first = jnp.int32(0), jnp.eye(3)[0], conjectures.initial, posterior.uniform((4,))
    return jax.lax.scan(step, first, jax.random.split(key, 20_000))


@given(seeds)
@pytest.mark.slow
def test_the_posterior_goes_to_the_least_discrepancy(seed):
    truth, *conjectures = (random_pomdp(5 * seed + i).theta for i in range(5))
    last, (beliefs, own, actions) = learn(
        jax.random.key(seed), truth, jax.tree.map(lambda *a: np.stack(a), *conjectures)
    )
    beliefs, own = (np.clip(each, 0, 1) for each in (beliefs, own))
    discrepancies = [
        theory.discrepancy(truth, tables, beliefs, actions, own[:, i]) for i, tables in enumerate(conjectures)
    ]
    assert np.exp(last[-1])[theory.consistent_conjectures(discrepancies, tolerance=0.01)].sum() > 0.99


@pytest.mark.slow
def test_values_settle_at_a_discount_near_one():
    frozen = Tabular([np.eye(2)], np.eye(2), [[0], [1]]).theta
    np.testing.assert_allclose(theory.optimal_cost(frozen, 0.999, points=2)(np.eye(2)), [0, 1000], atol=0.01)
    np.testing.assert_allclose(theory.quantized_cost(frozen, 0.999, 5, np.eye(2)), [0, 1000], atol=0.1)


@pytest.mark.parametrize("beliefs", [[3, 7], [0.3], [np.nan, 0.5], [-1, 2]])
def test_what_is_no_belief_is_refused(beliefs):
    with pytest.raises(UsageError, match="beliefs"):
        theory.quantized_cost(tiger().theta, 0.9, 10, beliefs)


def test_what_is_no_table_is_refused():
    with pytest.raises(UsageError, match=r"model\.tables"):
        theory.optimal_cost(tiger(), 0.9)
    with pytest.raises(UsageError, match=r"transition\[0, 0\] sums to 0.5"):
        theory.quantized_cost(tiger().theta._replace(transition=tiger().theta.transition / 2), 0.9, 2, [1, 0])
