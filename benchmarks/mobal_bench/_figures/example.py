"""The numerical figures of the paper's illustrative example."""

import itertools
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import filters, posterior, theory
from mobal_agents.quantizer import Simplex, quantize
from mobal_agents.solver import solve
from mobal_bench._figures import Drawn, Rows, lines
from mobal_bench._reports.charts.chart import Axis, Chart, Series
from mobal_bench._tasks.built_in.paper import ASSUMED_THETA, PAPER_CONJECTURES
from mobal_gym import Recovery, Tables
from mobal_gym.recovery import ALERTS

_DISCOUNT, _RESOLUTION, _TRUE_THETA = 0.99, 5, 0.2
_BELIEFS = ("true model", "sampled conjecture", "each conjecture")


def _policy(tables: Tables, grid: Simplex) -> jax.Array:
    return solve(quantize(tables, grid), _DISCOUNT)[1]


def _filter(tables: Tables, belief: jax.Array, action: jax.Array, seen: jax.Array) -> tuple[jax.Array, jax.Array]:
    return filters.condition(filters.predict(belief, tables.transition[action]), tables.observation[action, :, seen])


def alerts(quick: bool) -> Drawn:
    rows = [
        {"state": ("safe", "compromised")[s], "alerts": o, "probability": p} for (s, o), p in np.ndenumerate(ALERTS)
    ]
    return rows, [Chart("", Axis("Alerts"), Axis("Probability"), lines(rows, "alerts", "probability", "state"), "bars")]


def _particle_errors(model: Recovery, policy: jax.Array, count: int, key: jax.Array) -> jax.Array:
    """The mean distance between the particle and the exact belief over one episode."""
    tables, grid = model.tables(model.theta), Simplex(model.n_states, _RESOLUTION)

    def step(carry: Any, key: jax.Array) -> tuple[Any, jax.Array]:
        state, belief, particles = carry
        step_key, filter_key = jax.random.split(key)
        choice = policy[grid.index(belief)]
        state, seen, _ = model.step(step_key, state, model.action_at(choice), model.theta)
        belief, _ = _filter(tables, belief, choice, model.observation_index(seen))
        particles, _ = filters.bootstrap(model, filter_key, particles, model.action_at(choice), seen, model.theta)
        numbers = particles.states @ 2 ** np.arange(model.n_components)
        return (state, belief, particles), jnp.linalg.norm(
            jax.nn.one_hot(numbers, model.n_states).mean(axis=0) - belief
        )

    first = model.reset(key)[0], tables.initial, filters.first_particles(model, key, count)
    return jax.lax.scan(step, first, jax.random.split(key, 100))[1].mean()


def particles(quick: bool) -> Drawn:
    rows: Rows = []
    for components in (1,) if quick else (1, 2, 3):
        model = Recovery(components, _TRUE_THETA)
        policy = _policy(model.tables(model.theta), Simplex(model.n_states, _RESOLUTION))
        for count in (2, 50) if quick else (1, 2, 5, 10, 20, 50, 100, 200):
            errors = jax.jit(jax.vmap(partial(_particle_errors, model, policy, count)))(
                jax.random.split(jax.random.key(0), 100)
            )
            mean, deviation = float(errors.mean()), float(errors.std())
            rows.append({"components": components, "particles": count, "error": mean, "std": deviation})
    axes = Axis("Particles M", is_logarithmic=True), Axis("Distance from the exact belief", limits=(0, None))
    return rows, [
        Chart("", *axes, lines(rows, "particles", "error", "components", "N = {}", "std"), "lines and points")
    ]


def _learning_run(mode: str, policies: jax.Array, steps: int, key: jax.Array) -> Any:
    """For each step: the posterior after it, and the true belief, the learner's beliefs and the action before it."""
    model, grid = Recovery(1, _TRUE_THETA), Simplex(2, _RESOLUTION)
    truth, conjectured = model.tables(model.theta), jax.vmap(model.tables)(PAPER_CONJECTURES)

    def step(carry: Any, key: jax.Array) -> tuple[Any, Any]:
        state, true_belief, beliefs, log_posterior = carry
        sample_key, step_key = jax.random.split(key)
        sampled = posterior.sample(sample_key, log_posterior)
        action = policies[sampled, grid.index(beliefs[sampled])]
        state, seen, _ = model.step(step_key, state, model.action_at(action), model.theta)
        next_true, _ = _filter(truth, true_belief, action, seen[0])
        own, fit = jax.vmap(_filter, (0, 0, None, None))(conjectured, beliefs, action, seen[0])
        kept = dict(zip(_BELIEFS, (next_true, own[sampled], own), strict=True))[mode]
        log_posterior, _ = posterior.update(log_posterior, fit)
        return (state, next_true, jnp.broadcast_to(kept, own.shape), log_posterior), (
            jnp.exp(log_posterior),
            true_belief,
            beliefs,
            action,
        )

    first = model.reset(key)[0], truth.initial, conjectured.initial, posterior.uniform(PAPER_CONJECTURES.shape)
    return jax.lax.scan(step, first, jax.random.split(key, steps))[1]


def learning(quick: bool) -> Drawn:
    model, steps, seeds = Recovery(1), 300, 20 if quick else 200
    truth, conjectures = model.tables(_TRUE_THETA), [model.tables(theta) for theta in PAPER_CONJECTURES]
    policies = jnp.stack([_policy(tables, Simplex(2, _RESOLUTION)) for tables in conjectures])
    rows: Rows = []
    for mode in _BELIEFS:
        run = jax.jit(jax.vmap(partial(_learning_run, mode, policies, steps)))
        weights, true_beliefs, beliefs, actions = jax.device_get(run(jax.random.split(jax.random.key(0), seeds)))
        rows += [
            {
                "belief": mode,
                "conjecture": float(theta),
                "step": t,
                "posterior": float(weights[:, t - 1, i].mean()),
                "discrepancy": theory.discrepancy(
                    truth,
                    conjectures[i],
                    true_beliefs[:, :t].reshape(-1, 2),
                    actions[:, :t].ravel(),
                    beliefs[:, :t, i].reshape(-1, 2),
                ),
            }
            for i, theta in enumerate(PAPER_CONJECTURES)
            for t in (1, 2, 3, 5, 7, *range(10, steps + 1, 10))
        ]
    axes = {
        "posterior": Axis("Posterior", limits=(-0.03, 1.03)),
        "discrepancy": Axis("Discrepancy K", is_logarithmic=True),
    }
    charts = []
    for (column, axis), mode in itertools.product(axes.items(), _BELIEFS):
        series = lines([row for row in rows if row["belief"] == mode], "step", column, "conjecture", "p_A = {:g}")
        charts.append(Chart(f"Belief from the {mode}".replace("the each", "each"), Axis("Step"), axis, series))
    return rows, charts


def bound(quick: bool) -> Drawn:
    rows, charts = [], []
    axes = Axis("Resolution r", is_logarithmic=True), Axis("Distance from J*", is_logarithmic=True)
    for theta in (_TRUE_THETA, ASSUMED_THETA):
        tables = Recovery(1).tables(theta)
        optimal = theory.optimal_cost(tables, _DISCOUNT)
        resolutions = (1, 10) if quick else (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100)
        bounds = [theory.approximation_bound(tables, _DISCOUNT, r, optimal).value for r in resolutions]
        errors = [theory.approximation_error(tables, _DISCOUNT, r, optimal) for r in resolutions]
        rows += [
            {"p_attack": theta, "resolution": r, "bound": b, "error": e}
            for r, b, e in zip(resolutions, bounds, errors, strict=True)
        ]
        series = [Series("actual error", resolutions, errors), Series("bound", resolutions, bounds)]
        charts.append(Chart(f"p_A = {theta}", *axes, series, "lines and points"))
    return rows, charts


def grid(quick: bool) -> Drawn:
    rows = [{"states": n, "resolution": r, "beliefs": Simplex(n, r).size} for n in (2, 4, 8) for r in range(1, 9)]
    axes = Axis("Resolution r"), Axis("Beliefs in the grid", is_logarithmic=True)
    return rows, [Chart("", *axes, lines(rows, "resolution", "beliefs", "states", "{} states"), "lines and points")]


def values(quick: bool) -> Drawn:
    truth, conjecture = Recovery(1).tables(_TRUE_THETA), Recovery(1).tables(ASSUMED_THETA)
    beliefs = np.linspace([1, 0], [0, 1], 201)
    curves = {
        "J*, p_A = 0.2": theory.optimal_cost(truth, _DISCOUNT)(beliefs),
        "conjectured J*, p_A = 0.5": theory.optimal_cost(conjecture, _DISCOUNT)(beliefs),
        **{f"quantized, r = {r}": theory.quantized_cost(conjecture, _DISCOUNT, r, beliefs) for r in (5, 10, 50)},
    }
    rows = [
        {"function": name, "belief": round(float(b), 3), "cost": float(cost)}
        for name, costs in curves.items()
        for b, cost in zip(beliefs[:, 1], costs, strict=True)
    ]
    whole = Chart("All", Axis("P(compromised)"), Axis("Discounted cost"), lines(rows, "belief", "cost", "function"))
    return rows, [whole, whole._replace(title="The conjectured model", series=whole.series[1:])]


FIGURES = {figure.__name__: figure for figure in (alerts, particles, learning, bound, grid, values)}
