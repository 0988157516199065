"""`mobal` and `mobal_plus`: the parts put together for the kind of model at hand."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from mobal_agents._agent import JaxAgent, Task
from mobal_agents._planners.factored import FactoredPlanner
from mobal_agents._planners.features import FeaturePlanner, Method
from mobal_agents._planners.grid import FinitePlanner
from mobal_agents.problems.cage2._guide import Cage2Guide
from mobal_gym import Cage2, FiniteModel, Recovery, UsageError
from mobal_gym.checks import discount_factor, flag, probabilities, real, whole

MAX_PARTICLES = 5_000
MAX_CONJECTURES = 1_000
_CONTINUOUS = (np.arange(50, dtype=np.float32) + 0.5) / 50
"""Midpoints that stand for the uniform prior on [0, 1]."""
_MOST_EXACT_COMPONENTS = 3
_FIT_STEPS = 3_000_000
_FEATURES, _GRID, _FACTORED = "the planner for CAGE-2", "the planner on a grid", "the factored planner"
_OWN_OPTIONS = {
    _FEATURES: ("particles", "fit_steps", "exact_filter", "round_belief", "lookahead", "learn"),
    _GRID: ("samples", "belief", "lookahead"),
    _FACTORED: (),
}


def mobal(
    task: Task,
    *,
    discount: float = 0.99,
    conjectures: Any = None,
    carry_posterior: bool = False,
    particles: int = 50,
    fit_steps: int = _FIT_STEPS,
    resolution: int | None = None,
    factored: bool | None = None,
    samples: int | None = None,
    belief: str = "per-conjecture",
) -> JaxAgent:
    """The method of Hammar and Li (2025). docs/method.md explains the options."""
    method = Method(discount_factor(discount), particles, False, True, False, None, True, fit_steps)
    kind = _kind(task, factored)
    _refuse_unused(mobal, kind, particles=particles, fit_steps=fit_steps, samples=samples, belief=belief)
    return _assemble(task, kind, _conjectures(task, conjectures), method, carry_posterior, resolution, samples, belief)


def mobal_plus(
    task: Task,
    *,
    discount: float | None = None,
    conjectures: Any = None,
    carry_posterior: bool = False,
    particles: int = 12,
    fit_steps: int = _FIT_STEPS,
    resolution: int | None = None,
    factored: bool | None = None,
    exact_filter: bool = True,
    round_belief: bool = False,
    lookahead: bool = True,
    optimism: float | str | None = None,
    learn: bool = True,
) -> JaxAgent:
    """MOBAL with an exact filter, lookahead and a continuous posterior. docs/mobal-plus.md explains the options."""
    kind = _kind(task, factored)
    choices = {"exact_filter": exact_filter, "round_belief": round_belief, "lookahead": lookahead, "learn": learn}
    _refuse_unused(mobal_plus, kind, particles=particles, fit_steps=fit_steps, **choices)
    if conjectures is None and task.conjectures is not None and isinstance(task.model, Cage2 | Recovery):
        conjectures = "continuous"
    if optimism is None:  # Recovery's alerts tell as much under one action as another, so it needs no exploring.
        optimism = 2.0 if kind == _FEATURES else 0 if isinstance(task.model, Recovery) else "sample"
    elif kind != _FEATURES and optimism not in (0, "sample"):
        raise UsageError(f"optimism is {optimism!r}, which only CAGE-2 can use; give 0 or 'sample'")
    method = Method(
        discount_factor((0.97 if isinstance(task.model, Cage2) else 0.99) if discount is None else discount),
        particles,
        flag("exact_filter", exact_filter),
        flag("round_belief", round_belief),
        flag("lookahead", lookahead),
        None if optimism == "sample" else real("optimism", optimism, 0, 10),
        flag("learn", learn),
        fit_steps,
    )
    return _assemble(task, kind, _conjectures(task, conjectures), method, carry_posterior, resolution)


def _conjectures(task: Task, given: Any) -> Any:
    if given is None and (task.conjectures is None or not isinstance(task.model, Cage2 | Recovery)):
        return task.conjectures
    given = task.conjectures if given is None else given
    if not isinstance(task.model, Cage2 | Recovery):
        raise UsageError("the conjectures option lists probabilities, for CAGE-2 and Recovery; set Task.conjectures")
    if isinstance(given, str) and given == "continuous":
        return _CONTINUOUS
    values = probabilities("conjectures", given).astype(np.float32)
    if values.ndim != 1 or not 1 <= len(values) <= MAX_CONJECTURES:
        raise UsageError(f"conjectures has shape {values.shape}; give 'continuous' or 1 to {MAX_CONJECTURES} numbers")
    return values


def _kind(task: Task, factored: bool | None) -> str:
    if factored is None:
        factored = isinstance(task.model, Recovery) and task.model.n_components > _MOST_EXACT_COMPONENTS
    if flag("factored", factored) and not isinstance(task.model, Recovery):
        raise UsageError("only Recovery has a factored planner; leave factored out")
    if not isinstance(task.model, Cage2 | FiniteModel):
        raise UsageError(f"MOBAL cannot plan for a {type(task.model).__name__}; give a FiniteModel, or use pomcp")
    return _FEATURES if isinstance(task.model, Cage2) else _FACTORED if factored else _GRID


def _refuse_unused(function: Callable[..., JaxAgent], kind: str, **options: Any) -> None:
    """An option that changed nothing would mislabel a row of results."""
    for name, value in options.items():
        if name not in _OWN_OPTIONS[kind] and value != inspect.signature(function).parameters[name].default:
            raise UsageError(f"{kind} has no use for the option {name}; leave it out")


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
    if isinstance(task.model, Cage2):
        if resolution not in (None, 1):
            raise UsageError(f"resolution is {resolution!r}, but CAGE-2's features allow only 1; leave it out")
        agent = FeaturePlanner(task, Cage2Guide(task.model), conjectures, method)
    else:
        if conjectures is None:
            conjectures = jax.tree.map(lambda leaf: np.asarray(leaf)[None], task.model.theta)
        shared: Any = {"discount": method.discount, "resolution": resolution, "average": method.optimism is not None}
        if kind == _FACTORED:
            agent = FactoredPlanner(task, conjectures, **shared)
        else:
            samples = None if samples is None else whole("samples", samples, 1, 10**6)
            agent = FinitePlanner(
                task, conjectures, samples=samples, belief=belief, lookahead=method.lookahead, **shared
            )
    if carry_posterior:
        agent.carries_over, agent.batch_size = True, 1
    return agent
