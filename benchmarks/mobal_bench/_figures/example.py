"""The numerical figures of the paper's illustrative example."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import filters, posterior, theory
from mobal_agents.quantizer import Simplex, quantize
from mobal_agents.solver import solve
from mobal_bench._figures import Drawn, Rows, lines, panels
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
    figure, ((panel,),) = panels([""], "Alerts", ["Probability"])
    for state, name in enumerate(("safe", "compromised")):
        panel.bar(np.arange(ALERTS.shape[1]) + 0.4 * state - 0.2, ALERTS[state], 0.4, label=name)
    panel.legend()
    return rows, figure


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
            rows.append(
                {
                    "components": components,
                    "particles": count,
                    "error": float(errors.mean()),
                    "std": float(errors.std()),
                }
            )
    figure, ((panel,),) = panels([""], "Particles M", ["Distance from the exact belief"])
    lines(panel, rows, "particles", "error", "components", "N = {}", band="std", marker="o")
    panel.set(xscale="log", ylim=(0, None))
    panel.legend()
    return rows, figure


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
    figure, axes = panels(
        [f"Belief from the {mode}".replace("the each", "each") for mode in _BELIEFS],
        "Step",
        ["Posterior", "Discrepancy K"],
    )
    rows: Rows = []
    for mode, (top, bottom) in zip(_BELIEFS, axes.T, strict=True):
        run = jax.jit(jax.vmap(partial(_learning_run, mode, policies, steps)))
        weights, true_beliefs, beliefs, actions = jax.device_get(run(jax.random.split(jax.random.key(0), seeds)))
        own = [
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
        lines(top, own, "step", "posterior", "conjecture", "p_A = {:g}")
        lines(bottom, own, "step", "discrepancy", "conjecture")
        bottom.set_yscale("log")
        rows += own
    axes[0, 0].legend()
    return rows, figure


def bound(quick: bool) -> Drawn:
    thetas, rows = (_TRUE_THETA, ASSUMED_THETA), []
    figure, (axes,) = panels([f"p_A = {theta}" for theta in thetas], "Resolution r", ["Distance from J*"])
    for theta, panel in zip(thetas, axes, strict=True):
        tables = Recovery(1).tables(theta)
        optimal = theory.optimal_cost(tables, _DISCOUNT)
        resolutions = (1, 10) if quick else (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100)
        bounds = [theory.approximation_bound(tables, _DISCOUNT, r, optimal).value for r in resolutions]
        errors = [theory.approximation_error(tables, _DISCOUNT, r, optimal) for r in resolutions]
        rows += [
            {"p_attack": theta, "resolution": r, "bound": b, "error": e}
            for r, b, e in zip(resolutions, bounds, errors, strict=True)
        ]
        panel.loglog(resolutions, bounds, "o--", label="bound")
        panel.loglog(resolutions, errors, "o-", label="actual error")
    axes[0].legend()
    return rows, figure


def grid(quick: bool) -> Drawn:
    rows = [{"states": n, "resolution": r, "beliefs": Simplex(n, r).size} for n in (2, 4, 8) for r in range(1, 9)]
    figure, ((panel,),) = panels([""], "Resolution r", ["Beliefs in the grid"])
    lines(panel, rows, "resolution", "beliefs", "states", "{} states", marker="o")
    panel.set_yscale("log")
    panel.legend()
    return rows, figure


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
    figure, ((whole, close),) = panels(
        ["All", "The conjectured model"], "P(compromised)", ["Discounted cost"], share_y=False
    )
    for panel in (whole, close):
        lines(panel, rows, "belief", "cost", "function")
    conjectured = np.array(list(curves.values())[1:])
    close.set_ylim(conjectured.min() - 0.2, conjectured.max() + 0.2)
    whole.legend(loc="center", fontsize=9)
    return rows, figure


FIGURES = {figure.__name__: figure for figure in (alerts, particles, learning, bound, grid, values)}
