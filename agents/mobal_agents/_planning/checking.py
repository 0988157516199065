"""Tries a user's parts once, so that a wrong shape is named before play. JAX would broadcast or clamp many of them."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import posterior
from mobal_agents._interface.agent import Task
from mobal_agents._interface.episodes import as_seen
from mobal_agents._parts import Filter, Plan, PlannerMemory
from mobal_gym import UsageError
from mobal_gym.inputs.imports import describe
from mobal_gym.jax_tools import with_standard_flags


@with_standard_flags
def check_parts(
    task: Task, filter: Filter, plan: Plan, update: posterior.Update, choose: posterior.Choice | None
) -> None:
    """Raise `UsageError` unless they fit together. A planner that has only our own parts is not delayed."""
    for name, part, kind in (("filter", filter, Filter), ("plan", plan, Plan)):
        if not isinstance(part, kind):
            raise UsageError(f"{name} is {part!r:.80}; give an instance of a subclass of mobal_agents.{kind.__name__}")
    are_ours = update in (posterior.update, posterior.keep) and choose in (posterior.sample, None)
    if are_ours and plan._own_filter is filter:
        return
    if choose not in (posterior.sample, None) and not plan._follows_the_conjecture:
        raise UsageError("choose_conjecture would be ignored, as these values are fitted for one theta; leave it out")
    first = _tried("filter.begin", _jitted, filter.begin, filter.params, jax.random.key(0))
    if not (isinstance(first, tuple) and len(first) == 2 and getattr(first[1], "shape", None)):
        raise UsageError(f"filter.begin returned {_form(first)}; return the belief, and a log prior [..., conjectures]")
    belief, prior = first
    _expect_a_distribution("filter.begin", prior)
    _check_functions(update, choose, prior.shape)
    if not are_ours and prior.size == 1:
        words = "there is one conjecture, so update_posterior and choose_conjecture change nothing"
        warnings.warn(f"{words}; they act in the scenario misspecified", stacklevel=2)
    if plan._own_filter is filter:
        return
    if own := plan._own_filter:
        wanted = jax.eval_shape(own.begin, own.params, jax.random.key(0))
        # Of a belief that is more than an array, a plan may read only some fields, with any number of particles.
        found, wanted = (first, wanted) if hasattr(wanted[0], "shape") else ((..., prior), (..., wanted[1]))
        _expect("filter.begin", found, wanted, "the belief and the log prior that this plan was made for")
    conjecture = None if choose is None else jnp.zeros(prior.shape[:-1], np.int32)
    solution = _tried("plan.begin", jax.eval_shape, plan.begin, plan.params)
    _check_steps(task, filter, plan, PlannerMemory(belief, prior, conjecture, solution, None, None, jnp.int32(0)))


def _check_functions(update: posterior.Update, choose: posterior.Choice | None, shape: tuple[int, ...]) -> None:
    """They are run on an ordinary observation, on one that only the last conjecture explains, and on one more."""
    log_posterior, count = posterior.uniform(shape), shape[-1]
    ordinary = np.linspace(0.2, 0.7, count)
    for likelihood in (ordinary, np.arange(count) == count - 1, ordinary):
        log_likelihood = jnp.log(jnp.broadcast_to(jnp.float32(likelihood), shape))
        result = _tried("update_posterior", _jitted, update, log_posterior, log_likelihood)
        found = (result[0], ...) if isinstance(result, tuple) and len(result) == 2 else result
        _expect("update_posterior", found, (log_posterior, ...), "log posterior, log evidence")
        _expect_a_distribution("update_posterior", log_posterior := result[0])
        if choose is not None:
            index = _tried("choose_conjecture", _jitted, choose, jax.random.key(0), log_posterior)
            _expect("choose_conjecture", index, np.zeros(shape[:-1], np.int32), f"an index on the last axis of {shape}")
            if np.any((index < 0) | (index >= count)):
                raise UsageError(f"choose_conjecture returned {index!s:.80}; return an index from 0 to {count - 1}")


def _check_steps(task: Task, filter: Filter, plan: Plan, memory: PlannerMemory) -> None:
    key, action = jax.random.key(0), np.zeros(task.action_space.shape or (), np.int32)
    observation = as_seen(task.model, np.zeros(task.observation_space.shape or ()))
    updated = _tried("filter.update", jax.eval_shape, filter.update, filter.params, key, memory, action, observation)
    _expect("filter.update", updated, (*memory[:2], np.False_), "belief, log likelihood, whether it recovered")
    solution = _tried("plan.replan", jax.eval_shape, plan.replan, plan.params, key, memory)
    _expect("plan.replan", solution, memory.solution, "a solution like that of plan.begin")
    found = _tried("plan.action_values", jax.eval_shape, plan.action_values, plan.params, key, memory)
    if plan._own_filter is None:
        count = np.shape(jax.tree.leaves(found)[0])[:1] if jax.tree.leaves(found) else ()
        is_bit_by_bit = isinstance(found, tuple) and np.shape(found[-1]) == action.shape + count
        options, values = (count, action.shape + count) if is_bit_by_bit else (count + action.shape, count)
        wanted = np.zeros(options, np.int32), np.zeros(values, np.float32)
        _expect("plan.action_values", found, wanted, "options, values")


def _jitted(function: Callable[..., Any], *arguments: Any) -> Any:
    return jax.jit(partial(function))(*arguments)


def _tried(name: str, run: Callable[..., Any], function: Callable[..., Any], *arguments: Any) -> Any:
    if not callable(function):
        raise UsageError(f"{name} is {function!r:.80}; give a function, or file.py:function on the command line")
    try:
        return run(function, *arguments)
    except Exception as error:
        raise UsageError(f"{name} must be pure JAX, of {_form(arguments):.300}, but {describe(error)}") from error


def _form(tree: Any) -> str:
    """Describe each array in a pytree by its type and shape, as in `float32[3]`."""
    forms = jax.tree.map(lambda leaf: "..." if leaf is ... else f"{jax.typeof(leaf).dtype}{list(np.shape(leaf))}", tree)
    return str(forms).replace("'", "")


def _expect(name: str, found: Any, wanted: Any, meaning: str) -> None:
    if _form(found) != _form(wanted):
        raise UsageError(f"{name} returned {_form(found):.300}; return {_form(wanted):.300} ({meaning})")


def _expect_a_distribution(name: str, log_probabilities: jax.Array) -> None:
    if not np.allclose(total := np.exp(log_probabilities).sum(axis=-1), 1, atol=1e-3):
        raise UsageError(
            f"{name} returned a distribution that sums to {total.flat[np.argmax(abs(total - 1))]:.3g}; return the logs "
            "of probabilities that sum to 1, and mind that a log likelihood or a log prior may be -inf"
        )
