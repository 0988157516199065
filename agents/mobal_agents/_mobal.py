"""`mobal` and `mobal_plus`: the parts put together for the kind of model at hand."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from mobal_agents import filters, posterior
from mobal_agents._advising.advice import Advice
from mobal_agents._advising.defaults import Default, DefaultCount, if_given
from mobal_agents._filters.exact import ExactFilter, JointFilter
from mobal_agents._filters.factored import FactoredFilter
from mobal_agents._interface.agent import JaxAgent, Task
from mobal_agents._planner import Planner
from mobal_agents._plans import wary
from mobal_agents._plans.factored import FactoredPlan
from mobal_agents._plans.features import FIT_STEPS, FeaturePlanner, Method
from mobal_agents._plans.grid import GridPlan, default_resolution
from mobal_agents._plans.points import PointPlan
from mobal_agents._plans.simulated.planner import SimulatedPlanner
from mobal_gym import FiniteModel, Tables, UsageError
from mobal_gym.checks import discount_factor, flag, one_of, probabilities, real, whole
from mobal_gym.jax_tools import with_standard_flags

MAX_PARTICLES = 5_000
MAX_CONJECTURES = 1_000
_CONTINUOUS = (np.arange(50, dtype=np.float32) + 0.5) / 50
"""Midpoints that stand for the uniform prior on [0, 1]."""
_FEATURES, _GRID, _FACTORED = "the planner on features", "the planner on a grid", "the factored planner"
_POINTS, _SIMULATED = "the point-based planner", "the planner on a simulator"
_MOST_GRID_STATES, _COARSE_RESOLUTION = 2, 10
_OWN_OPTIONS = {
    _POINTS: ("learn", "solve_seconds"),
    _FEATURES: ("particles", "fit_steps", "exact_filter", "round_belief", "lookahead", "learn"),
    _GRID: ("samples", "belief", "lookahead"),
    _FACTORED: (),
    _SIMULATED: ("particles", "fit_steps", "learn"),
}


_UNLESS_THE_MODEL_HAS_ONE = Default(0.99)
_FEW_PARTICLES, _USUAL_FIT_STEPS = DefaultCount(12), DefaultCount(FIT_STEPS)
"""On a simulator the planner has other defaults."""
_PAPER = Method(
    discount=0.99,
    particles=50,
    exact_filter=False,
    round_belief=True,
    lookahead=False,
    optimism=None,
    learn=True,
    fit_steps=FIT_STEPS,
)


def mobal(
    task: Task,
    *,
    discount: float = _UNLESS_THE_MODEL_HAS_ONE,
    conjectures: Any = None,
    carry_posterior: bool = False,
    particles: int = 50,
    fit_steps: int = FIT_STEPS,
    resolution: int | None = None,
    factored: bool | None = None,
    samples: int | None = None,
    belief: str = "per-conjecture",
) -> JaxAgent:
    """Build the planner of Hammar and Li (2025), which docs/method.md explains.

    An option that does not apply to the task raises `UsageError`.

    Args:
        task: Its model must be a `FiniteModel`, or its advice must have a guide or factors.
        discount: By default the model's `planning_discount`, or else 0.99.
        conjectures: A list of probabilities to use in place of the task's, or `"continuous"` for 50 points on [0, 1].
            The advice must set `conjectures_are_probabilities`.
        carry_posterior: Keep the posterior over conjectures from one episode to the next.
        particles: With a guide, the number of states in the belief.
        fit_steps: With a guide, the simulated steps on which values over `VectorFeatures` are fitted.
        resolution: Beliefs are rounded to multiples of 1 / `resolution`. By default it is the largest up to 100 that
            keeps the MDP small. With a guide it is always 1.
        factored: Whether to plan for each component by itself. By default the advice decides.
        samples: On a finite model, build the quantized MDP from this many simulated observations for each grid point
            and action. By default it is exact.
        belief: On a finite model, `"per-conjecture"` keeps a belief for each conjecture, and `"sampled"` keeps one that
            is updated with the sampled conjecture.
    """
    if isinstance(discount, Default) and task.model.planning_discount is not None:
        discount = task.model.planning_discount
    method = replace(_PAPER, discount=discount_factor(discount), particles=particles, fit_steps=fit_steps)
    kind = _kind(task.advise(), factored)
    if kind == _SIMULATED:
        filters.require_likelihood(task.model)
        raise UsageError(
            f"mobal cannot plan for a {type(task.model).__name__}; use mobal-plus, which needs only a simulator, "
            "or give a FiniteModel or advice with a guide"
        )
    _refuse_unused(mobal, kind, particles=particles, fit_steps=fit_steps, samples=samples, belief=belief)
    if kind == _GRID:
        _warn_if_coarse(task.advise(), resolution, samples)
    return _assemble(task, kind, _conjectures(task, conjectures), method, carry_posterior, resolution, samples, belief)


def mobal_plus(
    task: Task,
    *,
    discount: float | None = None,
    conjectures: Any = None,
    carry_posterior: bool = False,
    particles: int = _FEW_PARTICLES,
    fit_steps: int = _USUAL_FIT_STEPS,
    resolution: int | None = None,
    factored: bool | None = None,
    exact_filter: bool = True,
    round_belief: bool = False,
    lookahead: bool = True,
    optimism: float | str | None = None,
    learn: bool = True,
    solve_seconds: float | None = None,
    freeze: str | Sequence[str] = (),
) -> JaxAgent:
    """Build this project's planner, which docs/mobal-plus.md explains. It needs no more than a simulator.

    It chooses its method by the model and the advice, and an option that this method does not use raises `UsageError`.
    Building it can take minutes, unless its values ship or are cached.

    Args:
        task: What the agent is told.
        discount: By default the model's `planning_discount`, or else the advice's.
        conjectures: As for `mobal`. Where the task's conjectures are probabilities, the default is `"continuous"`.
        carry_posterior: Keep the posterior from one episode to the next.
        particles: The number of states in the belief. On a bare simulator it is the number for each conjecture, and the
            default is from 100 to 1,000.
        fit_steps: The simulated steps on which values are fitted. On a bare simulator the default is from 30,000 to
            500,000.
        resolution: As for `mobal`. On a finite model, giving it selects the grid and not the point-based solver.
        factored: As for `mobal`.
        exact_filter: Keep the likeliest distinct states with their weights. False resamples particles.
        round_belief: Decide for the likeliest state alone, as `mobal` does.
        lookahead: Look one step ahead on the belief, which gives value to information.
        optimism: How to explore. A number is how many standard deviations the planned theta may lie below the
            posterior's mean, and above 0 it needs a guide. `"sample"` draws a conjecture on each step. The default
            is the advice's.
        learn: False keeps the posterior at its prior.
        solve_seconds: The budget of the point-based solver, on a finite model.
        freeze: The parts of the world whose posterior stays at its prior, such as `"users"` on CAGE-2 with the attacker
            hidden.
    """
    advice = task.advise()
    kind = _kind(advice, factored)
    asks_for_a_grid = resolution is not None or optimism is not None or not lookahead
    asks_for_points = solve_seconds is not None or (not learn and task.conjectures is not None)
    if kind == _GRID and not asks_for_a_grid and _suits_points(task, asks_for_points):
        kind = _POINTS
    if discount is None:
        discount = advice.discount if task.model.planning_discount is None else task.model.planning_discount
    if kind == _SIMULATED:
        _refuse_unused(mobal_plus, kind, resolution=resolution, optimism=optimism)
        discount = advice.search_budget().discount if isinstance(discount, Default) else discount
    choices = {"exact_filter": exact_filter, "round_belief": round_belief, "lookahead": lookahead, "learn": learn}
    _refuse_unused(mobal_plus, kind, particles=particles, fit_steps=fit_steps, solve_seconds=solve_seconds, **choices)
    if conjectures is None and task.conjectures is not None and advice.conjectures_are_probabilities:
        conjectures = "continuous"
    optimism = advice.optimism if optimism is None else optimism
    if kind not in (_FEATURES, _SIMULATED) and optimism not in (0, "sample"):
        raise UsageError(f"optimism is {optimism!r}, which only {_FEATURES} can use; give 0 or 'sample'")
    method = Method(
        discount=discount_factor(discount),
        particles=particles,
        exact_filter=flag("exact_filter", exact_filter),
        round_belief=flag("round_belief", round_belief),
        lookahead=flag("lookahead", lookahead),
        optimism=None if optimism == "sample" else real("optimism", optimism, 0, 10),
        learn=flag("learn", learn),
        solve_seconds=solve_seconds,
        doubts_the_world=True,
        frozen=tuple(freeze) if isinstance(freeze, list | tuple) else (str(freeze),),
        fit_steps=fit_steps,
    )
    return _assemble(task, kind, _conjectures(task, conjectures), method, carry_posterior, resolution)


def _conjectures(task: Task, given: Any) -> Any:
    if not task.advise().conjectures_are_probabilities:
        if given is not None:
            raise UsageError("the conjectures option lists probabilities, and this theta is more; set Task.conjectures")
        return task.conjectures
    if (given := task.conjectures if given is None else given) is None:
        return None
    if isinstance(given, str) and given == "continuous":
        return _CONTINUOUS
    values = probabilities("conjectures", given).astype(np.float32)
    if values.ndim != 1 or not 1 <= len(values) <= MAX_CONJECTURES:
        raise UsageError(f"conjectures has shape {values.shape}; give 'continuous' or 1 to {MAX_CONJECTURES} numbers")
    return values


def _as_thetas(advice: Advice[Any], conjectures: Any) -> Any:
    """For the planner on a simulator, whose conjectures are whole thetas."""
    if not advice.conjectures_are_probabilities:
        return conjectures
    if np.size(advice.model.theta) != 1:
        raise UsageError("conjectures for each entry of theta need a guide; list whole thetas in Task.conjectures")
    return np.reshape(conjectures, (-1, *np.shape(advice.model.theta)))


def _kind(advice: Advice[Any], factored: bool | None) -> str:
    if advice.prefers_factors if factored is None else flag("factored", factored):
        if advice.factors() is None:
            raise UsageError("only a problem of many like components has a factored planner; leave factored out")
        return _FACTORED
    if advice.guide() is not None:
        return _FEATURES
    return _GRID if isinstance(advice.model, FiniteModel) else _SIMULATED


def _suits_points(task: Task, asked: bool) -> bool:
    assert isinstance(task.model, FiniteModel)
    return asked or (task.model.n_states > _MOST_GRID_STATES and not task.advise().suits_a_coarse_grid)


def _warn_if_coarse(advice: Advice[Any], resolution: int | None, samples: int | None) -> None:
    resolution = default_resolution(advice.model, samples) if resolution is None else resolution
    if not advice.suits_a_coarse_grid and resolution in range(1, min(_COARSE_RESOLUTION, advice.model.n_states)):
        warnings.warn(
            f"mobal's grid has resolution {resolution} over {advice.model.n_states} states, which is too coarse; "
            "use mobal-plus, which plans on the beliefs that can be reached",
            stacklevel=3,
        )


def _refuse_unused(function: Callable[..., JaxAgent], kind: str, **options: Any) -> None:
    """An option that changed nothing would mislabel a row of results."""
    for name, value in options.items():
        if name not in _OWN_OPTIONS[kind] and value != inspect.signature(function).parameters[name].default:
            raise UsageError(f"{kind} has no use for the option {name}; leave it out")


@with_standard_flags
def _assemble(
    task: Task,
    kind: str,
    conjectures: Any,
    method: Method,
    carry_posterior: bool,
    resolution: int | None,
    samples: int | None = None,
    belief: str = "per-conjecture",
) -> JaxAgent:
    whole("particles", method.particles, 1, MAX_PARTICLES)
    whole("fit_steps", method.fit_steps, 1, 10**10)
    flag("carry_posterior", carry_posterior)
    agent: JaxAgent
    advice = task.advise()
    learning = advice.learning_guide(conjectures is None) if method.doubts_the_world else None
    if method.frozen and learning is None:
        raise UsageError("this task has no parts of a world to learn; leave freeze out, or hide the attacker")
    network = wary.shipped_network(learning, method.discount)
    for part in method.frozen:
        one_of("part to freeze", part, [*learning.parts, *[wary.PART] * bool(network)] if learning else ())
    if kind == _FEATURES and (guide := learning or advice.guide()):
        if resolution not in (None, 1):
            raise UsageError(f"resolution is {resolution!r}, but features allow only 1; leave it out")
        if learning and network:
            agent = wary.WaryPlanner(task, learning, method, network)
        else:
            agent = FeaturePlanner(task, guide, conjectures, method)
    else:
        if conjectures is not None and kind == _SIMULATED:
            conjectures = _as_thetas(advice, conjectures)
        if conjectures is None:
            conjectures = jax.tree.map(lambda leaf: np.asarray(leaf)[None], task.model.theta)
        choice = posterior.sample if method.optimism is None else None
        model: Any = task.model
        if kind == _POINTS:
            tables = Tables(*map(np.asarray, jax.vmap(model.tables)(conjectures)))
            plan = PointPlan(model, tables, method.discount, method.solve_seconds)
            update = posterior.update if method.learn else posterior.keep
            agent = Planner(task, JointFilter(model, tables), plan, update_posterior=update, choose_conjecture=None)
        elif kind == _SIMULATED:
            sizes = {"particles": if_given(method.particles), "steps": if_given(method.fit_steps)}
            agent = SimulatedPlanner(task, conjectures, discount=method.discount, learn=method.learn, **sizes)
        elif kind == _FACTORED and (factors := advice.factors()):
            by_component = FactoredPlan(factors, conjectures, method.discount, resolution)
            agent = Planner(task, FactoredFilter(factors, conjectures), by_component, choose_conjecture=choice)
        else:
            samples = None if samples is None else whole("samples", samples, 1, 10**6)
            is_shared = one_of("belief", belief, ("per-conjecture", "sampled")) == "sampled"
            grid = GridPlan(model, conjectures, method.discount, resolution, samples, method.lookahead)
            exact = ExactFilter(model, conjectures, grid.params.tables, is_shared)
            agent = Planner(task, exact, grid, choose_conjecture=choice)
    if carry_posterior:
        agent.carries_over, agent.batch_size = True, 1
    return agent
