"""`mobal` and `mobal_plus`: the parts put together for the kind of model at hand."""

from functools import partial
from typing import Any

import jax
import numpy as np

from mobal_agents._agent import JaxAgent, Task
from mobal_agents._cage2_guide import Cage2Guide
from mobal_agents._factored_planner import FactoredPlanner
from mobal_agents._feature_planner import FeaturePlanner, Method
from mobal_agents._finite_planner import FinitePlanner
from mobal_gym import Cage2, FiniteModel, Recovery, UsageError
from mobal_gym._checks import discount_factor, flag, probabilities, real, whole

MAX_PARTICLES = 5_000
MAX_CONJECTURES = 1_000
_CONTINUOUS = (np.arange(50, dtype=np.float32) + 0.5) / 50
"""Midpoints that stand for the uniform prior on [0, 1]."""
_MOST_EXACT_COMPONENTS = 3
_FIT_STEPS = 3_000_000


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
    return _assemble(
        task, _conjectures(task, conjectures), method, carry_posterior, resolution, factored, samples, belief
    )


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
    optimism: float | str = 2.0,
    learn: bool = True,
) -> JaxAgent:
    """MOBAL with an exact filter, lookahead and a continuous posterior. docs/mobal-plus.md explains the options."""
    if conjectures is None and task.conjectures is not None and isinstance(task.model, Cage2 | Recovery):
        conjectures = "continuous"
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
    return _assemble(task, _conjectures(task, conjectures), method, carry_posterior, resolution, factored)


def _conjectures(task: Task, given: Any) -> Any:
    if given is None:
        return task.conjectures
    if not isinstance(task.model, Cage2 | Recovery):
        raise UsageError("the conjectures option lists probabilities, for CAGE-2 and Recovery; set Task.conjectures")
    if isinstance(given, str) and given == "continuous":
        return _CONTINUOUS
    values = probabilities("conjectures", given).astype(np.float32)
    if values.ndim != 1 or not 1 <= len(values) <= MAX_CONJECTURES:
        raise UsageError(f"conjectures has shape {values.shape}; give 'continuous' or 1 to {MAX_CONJECTURES} numbers")
    return values


def _assemble(
    task: Task,
    conjectures: Any,
    method: Method,
    carry_posterior: bool,
    resolution: int | None,
    factored: bool | None,
    samples: int | None = None,
    belief: str = "per-conjecture",
) -> JaxAgent:
    whole("particles", method.particles, 1, MAX_PARTICLES)
    whole("fit_steps", method.fit_steps, 1, 10**10)
    flag("carry_posterior", carry_posterior)
    if factored is None:
        factored = isinstance(task.model, Recovery) and task.model.n_components > _MOST_EXACT_COMPONENTS
    if flag("factored", factored) and not isinstance(task.model, Recovery):
        raise UsageError("only Recovery has a factored planner; leave factored out")
    agent: JaxAgent
    if isinstance(task.model, Cage2):
        if resolution not in (None, 1):
            raise UsageError(f"resolution is {resolution!r}, but CAGE-2's features allow only 1; leave it out")
        agent = FeaturePlanner(task, Cage2Guide(task.model), conjectures, method)
    elif isinstance(task.model, FiniteModel):
        if conjectures is None:
            conjectures = jax.tree.map(lambda leaf: np.asarray(leaf)[None], task.model.theta)
        planner = FactoredPlanner if factored else partial(FinitePlanner, samples=samples, belief=belief)
        agent = planner(task, conjectures, discount=method.discount, resolution=resolution, average=method.lookahead)
    else:
        raise UsageError(f"MOBAL cannot plan for a {type(task.model).__name__}; give a FiniteModel, or use pomcp")
    if carry_posterior:
        agent.carries_over, agent.batch_size = True, 1
    return agent
