"""The filter and the plan for each kind of model. A function's keywords are the options that its kind can use."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
import numpy as np

from mobal_agents._advising.advice import Advice
from mobal_agents._advising.defaults import if_given
from mobal_agents._advising.guide import Guide
from mobal_agents._filters.beliefs import stacked_thetas
from mobal_agents._filters.exact import ExactFilter, JointFilter
from mobal_agents._filters.factored import FactoredFilter
from mobal_agents._filters.guided import GuidedFilter
from mobal_agents._filters.particles import MAX_PARTICLES, ParticleFilter, RejectionFilter
from mobal_agents._filters.tracker import LearningGuide, Tracker
from mobal_agents._interface.agent import Task
from mobal_agents._parts import Filter, Plan
from mobal_agents._plans.factored import FactoredPlan
from mobal_agents._plans.features import FeaturePlan
from mobal_agents._plans.grid import GridPlan
from mobal_agents._plans.points import PointPlan
from mobal_agents._plans.simulated.plan import SimulatedPlan
from mobal_agents.filters import has_likelihood
from mobal_gym import FiniteModel, Tables, UsageError
from mobal_gym.checks import flag, one_of, probabilities, whole

Parts = tuple[Filter, Plan]
MAX_CONJECTURES, _MOST_FIT_STEPS = 1_000, 10**10
_CONTINUOUS = (np.arange(50, dtype=np.float32) + 0.5) / 50
"""Midpoints that stand for the uniform prior on [0, 1]."""


def conjectures_of(task: Task, given: Any) -> Any:
    """Return the task's conjectures, unless others are `given`. None means that theta is known."""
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


def on_a_grid(
    task: Task,
    conjectures: Any,
    *,
    discount: float,
    resolution: int | None,
    samples: int | None = None,
    belief: str = "per-conjecture",
    lookahead: bool = False,
) -> Parts:
    model, thetas = cast(FiniteModel, task.model), stacked_thetas(task.model, conjectures)
    samples = None if samples is None else whole("samples", samples, 1, 10**6)
    is_shared = one_of("belief", belief, ("per-conjecture", "sampled")) == "sampled"
    plan = GridPlan(model, thetas, discount, resolution, samples, flag("lookahead", lookahead))
    return ExactFilter(model, thetas, plan.params.tables, is_shared), plan


def on_reachable_beliefs(
    task: Task, conjectures: Any, *, discount: float, solve_seconds: float | None, learn: bool
) -> Parts:
    model = cast(FiniteModel, task.model)
    tables = Tables(*map(np.asarray, jax.vmap(model.tables)(stacked_thetas(model, conjectures))))
    return JointFilter(model, tables, learn), PointPlan(model, tables, discount, solve_seconds)


def on_components(task: Task, conjectures: Any, *, discount: float, resolution: int | None) -> Parts:
    if (factors := task.advise().factors()) is None:
        raise UsageError("only a problem of many like components has a factored planner; leave factored out")
    rates = stacked_thetas(task.model, conjectures)
    return FactoredFilter(factors, rates), FactoredPlan(factors, rates, discount, resolution)


def on_features(
    task: Task,
    conjectures: Any,
    *,
    discount: float,
    resolution: int | None,
    particles: int,
    fit_steps: int,
    over_hypotheses: bool,
    exact_filter: bool = False,
    round_belief: bool = True,
    lookahead: bool = False,
    optimism: float | None = None,
    learn: bool = True,
    freeze: Sequence[str] | None = None,
) -> Parts:
    """Unless `freeze` is None, the planner learns the rest of the world too, if the advice has a guide for that."""
    if resolution not in (None, 1):
        raise UsageError(f"resolution is {resolution!r}, but features allow only 1; leave it out")
    sizes = whole("particles", particles, 1, MAX_PARTICLES), flag("exact_filter", exact_filter)
    switches = flag("round_belief", round_belief), flag("lookahead", lookahead)
    fit_steps = whole("fit_steps", fit_steps, 1, _MOST_FIT_STEPS)
    learning = None if freeze is None else task.advise().learning_guide(conjectures is None)
    if freeze and learning is None:
        raise UsageError("this task has no parts of a world to learn; leave freeze out, or hide the attacker")
    guide = learning or cast(Guide, task.advise().guide())
    parts = guide._parts_to_freeze(discount) if isinstance(guide, LearningGuide) else ()
    named = [one_of("part to freeze", part, parts) for part in freeze or ()]
    frozen = named if learn else parts
    if isinstance(guide, LearningGuide):
        tracker = guide.tracker(*sizes, conjectures, [part for part in frozen if part in guide.parts])
    else:
        tracker = Tracker(guide, *sizes, conjectures)
    filter = GuidedFilter(tracker, over_hypotheses)
    plan = FeaturePlan(tracker, discount, fit_steps, *switches, optimism or 0)
    return learning._extended(filter, plan, frozen) if learning else (filter, plan)


def on_a_simulator(task: Task, conjectures: Any, *, discount: float, particles: int, fit_steps: int) -> Parts:
    advice = task.advise()
    whole("fit_steps", fit_steps, 1, _MOST_FIT_STEPS)
    if conjectures is not None and advice.conjectures_are_probabilities:
        if np.size(advice.model.theta) != 1:
            raise UsageError("conjectures for each entry of theta need a guide; list whole thetas in Task.conjectures")
        conjectures = np.reshape(conjectures, (-1, *np.shape(advice.model.theta)))
    kind = ParticleFilter if has_likelihood(advice.model) else RejectionFilter
    filter = kind(advice.model, conjectures, if_given(particles))
    return filter, SimulatedPlan(filter, discount, if_given(fit_steps))


def kind_for(advice: Advice[Any], factored: bool | None) -> Callable[..., Parts]:
    """Return the function above that uses the most of what the problem offers."""
    if advice.prefers_factors if factored is None else flag("factored", factored):
        return on_components
    if advice.guide() is not None:
        return on_features
    return on_a_grid if isinstance(advice.model, FiniteModel) else on_a_simulator
