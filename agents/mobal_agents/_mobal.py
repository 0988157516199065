"""`mobal` and `mobal_plus`, which choose a `Planner`'s parts for the kind of model at hand."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from mobal_agents import filters, posterior
from mobal_agents._advising.advice import Advice
from mobal_agents._advising.defaults import Default, DefaultCount
from mobal_agents._interface.agent import Task
from mobal_agents._planner import Planner
from mobal_agents._planning import choosing
from mobal_agents._plans.features import FIT_STEPS
from mobal_agents._plans.grid import default_resolution
from mobal_agents._plans.simulated.plan import SimulatedPlanner
from mobal_gym import UsageError
from mobal_gym.checks import discount_factor, flag, real
from mobal_gym.jax_tools import with_standard_flags

_MOST_GRID_STATES, _COARSE_RESOLUTION = 2, 10
_UNLESS_THE_MODEL_HAS_ONE = Default(0.99)
_FEW_PARTICLES, _USUAL_FIT_STEPS = DefaultCount(12), DefaultCount(FIT_STEPS)
"""These are for a model with a guide. On a bare simulator, the parts choose their own."""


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
    update_posterior: posterior.Update = posterior.update,
    choose_conjecture: posterior.Choice | None = posterior.sample,
) -> Planner:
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
        update_posterior: The function that updates the posterior, as for `Planner`.
        choose_conjecture: The function that chooses the conjecture to plan for, as for `Planner`.
    """
    if isinstance(discount, Default) and task.model.planning_discount is not None:
        discount = task.model.planning_discount
    kind = choosing.kind_for(task.advise(), factored)
    if kind is choosing.on_a_simulator:
        filters.require_likelihood(task.model)
        raise UsageError(
            f"mobal cannot plan for a {type(task.model).__name__}; use mobal-plus, which needs only a simulator, "
            "or give a FiniteModel or advice with a guide"
        )
    options = _usable(
        mobal, kind, resolution=resolution, particles=particles, fit_steps=fit_steps, samples=samples, belief=belief
    )
    if kind is choosing.on_a_grid:
        _warn_if_coarse(task.advise(), resolution, samples)
    if kind is choosing.on_features:
        if choose_conjecture is None and len(getattr(task.advise().guide(), "hypotheses", ())) > 1:
            raise UsageError("mobal rounds its belief to one hypothesis, so it must choose one; use mobal-plus")
        options["over_hypotheses"] = (update_posterior, choose_conjecture) != (posterior.update, posterior.sample)
    return _assemble(task, kind, conjectures, discount, options, update_posterior, choose_conjecture, carry_posterior)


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
    update_posterior: posterior.Update = posterior.update,
    choose_conjecture: posterior.Choice | None = None,
) -> Planner:
    """Build this project's planner, which docs/mobal-plus.md explains. It needs no more than a simulator.

    It chooses its method by the model and the advice, and an option that this method does not use raises `UsageError`.
    Building it can take minutes, unless its values ship or are cached.

    Args:
        task: What the agent is told.
        discount: By default the model's `planning_discount`, or else the advice's.
        conjectures: As for `mobal`. Where the task's conjectures are probabilities, the default is `"continuous"`.
        carry_posterior: Keep the posterior from one episode to the next.
        particles: The number of states in the belief. On a bare simulator it is the number for each conjecture, and the
            default is 2,400 shared among them, but from 100 to 1,000 each, or four times that without a likelihood.
        fit_steps: The simulated steps on which values are fitted. On a bare simulator the default is from 30,000 to
            500,000.
        resolution: As for `mobal`. On a finite model, giving it selects the grid and not the point-based solver.
        factored: As for `mobal`.
        exact_filter: Keep the likeliest distinct states with their weights. False resamples particles.
        round_belief: Decide for the likeliest state alone, as `mobal` does.
        lookahead: Look one step ahead on the belief, which gives value to information.
        optimism: How to explore. A number is how many standard deviations the planned theta may lie below the
            posterior's mean, and above 0 it needs a guide. `"sample"` draws a conjecture on each step. The default
            is the advice's. On a finite model, giving it or `lookahead=False` selects the grid.
        learn: False keeps the posterior at its prior.
        solve_seconds: The budget of the point-based solver, on a finite model. Giving it selects that solver, and so
            does `learn=False` if there are conjectures.
        freeze: The parts of the world whose posterior stays at its prior, such as `"users"` on CAGE-2 with the attacker
            hidden.
        update_posterior: As for `mobal`. It acts during play, and does not change how values are fitted.
        choose_conjecture: As for `mobal`. It takes the place of `optimism`, which by default decides how to explore.
    """
    advice = task.advise()
    kind = choosing.kind_for(advice, factored)
    if kind is choosing.on_a_grid and resolution is None and optimism is None and lookahead:
        asks_for_points = solve_seconds is not None or (not learn and task.conjectures is not None)
        if asks_for_points or (advice.model.n_states > _MOST_GRID_STATES and not advice.suits_a_coarse_grid):
            kind = choosing.on_reachable_beliefs
    if discount is None:
        discount = advice.discount if task.model.planning_discount is None else task.model.planning_discount
    if kind is choosing.on_a_simulator and isinstance(discount, Default):
        discount = advice.search_budget().discount
    if conjectures is None and task.conjectures is not None and advice.conjectures_are_probabilities:
        conjectures = "continuous"
    if not flag("learn", learn) and update_posterior is not posterior.update:
        raise UsageError("learn=false keeps the prior, so update_posterior would never be called; leave one out")
    if choose_conjecture is not None and optimism not in (None, "sample"):
        raise UsageError(f"optimism={optimism!r} chooses no conjecture; leave out either it or choose_conjecture")

    frozen = tuple(freeze) if isinstance(freeze, list | tuple) else (str(freeze),)
    sizes = {"resolution": resolution, "particles": particles, "fit_steps": fit_steps, "solve_seconds": solve_seconds}
    switches = {"exact_filter": exact_filter, "round_belief": round_belief, "lookahead": lookahead, "freeze": frozen}
    options = _usable(mobal_plus, kind, **sizes, **switches)
    is_swapped = update_posterior is not posterior.update or choose_conjecture is not None
    if kind in (choosing.on_a_simulator, choosing.on_reachable_beliefs):  # These give value to what they learn.
        _usable(mobal_plus, kind, optimism=optimism)
    elif choose_conjecture is None:
        optimism = advice.optimism if optimism is None else optimism
        if optimism == "sample":
            choose_conjecture = posterior.sample
        elif kind is choosing.on_features:
            options["optimism"] = real("optimism", optimism, 0, 10)
        elif optimism != 0:
            raise UsageError(f"optimism is {optimism!r}, which needs advice with a guide; give 0 or 'sample'")
    if kind is choosing.on_features:
        options |= {"learn": learn, "over_hypotheses": is_swapped}
    elif conjectures is None and task.conjectures is None and kind in (choosing.on_a_grid, choosing.on_components):
        _usable(mobal_plus, kind, learn=learn)
    elif kind is choosing.on_reachable_beliefs:
        options["learn"] = learn
    update = update_posterior if learn else posterior.keep
    return _assemble(task, kind, conjectures, discount, options, update, choose_conjecture, carry_posterior)


def _warn_if_coarse(advice: Advice[Any], resolution: int | None, samples: int | None) -> None:
    resolution = default_resolution(advice.model, samples) if resolution is None else resolution
    if not advice.suits_a_coarse_grid and resolution in range(1, min(_COARSE_RESOLUTION, advice.model.n_states)):
        warnings.warn(
            f"mobal's grid has resolution {resolution} over {advice.model.n_states} states, which is too coarse; "
            "use mobal-plus, which plans on the beliefs that can be reached",
            stacklevel=3,
        )


def _usable(function: Callable[..., Planner], kind: Callable[..., Any], **options: Any) -> dict[str, Any]:
    """Return the options that `kind` takes. Any other must have its default, or it would mislabel a row of results."""
    defaults, taken = inspect.signature(function).parameters, inspect.signature(kind).parameters
    for name, value in options.items():
        if name not in taken and value != defaults[name].default:
            planner = kind.__name__.replace("_", " ")
            raise UsageError(f"the planner {planner} has no use for the option {name}; leave it out")
    return {name: value for name, value in options.items() if name in taken}


@with_standard_flags
def _assemble(
    task: Task,
    kind: Callable[..., choosing.Parts],
    conjectures: Any,
    discount: float,
    options: dict[str, Any],
    update: posterior.Update,
    choose: posterior.Choice | None,
    carry: bool,
) -> Planner:
    conjectures = choosing.conjectures_of(task, conjectures)
    filter, plan = kind(task, conjectures, discount=discount_factor(discount), **options)
    plan._own_filter = filter
    if filter._has_one_conjecture:  # Our own two functions then have no work to do.
        update = posterior.keep if update is posterior.update else update
        choose = None if choose is posterior.sample else choose
    planner = SimulatedPlanner if kind is choosing.on_a_simulator else Planner
    return planner(task, filter, plan, update_posterior=update, choose_conjecture=choose, carry_posterior=carry)
