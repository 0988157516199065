"""The one form in which every planner explains a decision."""

import numpy as np

from mobal_agents._interface.agent import Task
from mobal_agents._parts import Explanation, Filter, Plan, PlannerMemory
from mobal_gym import UsageError


def explanation(task: Task, filter: Filter, plan: Plan, memory: PlannerMemory) -> Explanation:
    """Return the three groups, with plain labels wherever the parts describe none."""
    if np.ndim(memory.recoveries):
        raise UsageError("explain describes one episode, and this is a batch; call reset with a single seed")
    said = filter.describe(memory) | plan.describe(memory)
    posterior = said.get("posterior") or labelled_posterior(memory, task.conjectures)
    return {"belief": {}, "posterior": posterior, "values": said.get("values") or _by_option(task, memory)} | said


def labelled_posterior(memory: PlannerMemory, conjectures: object) -> dict[str, float]:
    """Label each conjecture by its value if `conjectures` is a vector of numbers, and otherwise by its place."""
    weights = np.exp(memory.log_posterior).ravel()
    are_numbers = isinstance(conjectures, np.ndarray) and conjectures.shape == weights.shape
    posterior: dict[str, float] = {}
    for place, weight in enumerate(weights.tolist()):
        label = f"theta {np.asarray(conjectures)[place]:.3g}" if are_numbers else f"theta {place}"
        posterior[label] = posterior.get(label, 0) + weight
    return posterior


def _by_option(task: Task, memory: PlannerMemory) -> dict[str, float]:
    """An action that stands among the options twice gets the lesser of its values."""
    names, values = task.advise().numbering().get("actions"), dict[str, float]()
    for action, value in zip(memory.options, memory.values - memory.values.min(), strict=True):
        label = str(names[action]) if names and not action.shape else f"action {action.tolist()}"
        values[label] = min(values.get(label, np.inf), float(value))
    return {label: value for label, value in values.items() if value < np.inf}
