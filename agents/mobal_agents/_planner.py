"""MOBAL's loop: filter the observation, update the posterior, choose a conjecture, and act on the plan for it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import posterior
from mobal_agents._interface.agent import JaxAgent, Task
from mobal_agents._parts import Explanation, Filter, Plan, PlannerMemory
from mobal_agents._planning.checking import check_parts
from mobal_agents._planning.explaining import explanation
from mobal_gym import UsageError
from mobal_gym.checks import flag
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.types import Action, Key, Observation

_Params = dict[str, Any]


class Planner(JaxAgent[_Params, PlannerMemory]):
    """The loop of Hammar and Li (2025), with its four parts as arguments. `mobal` and `mobal_plus` choose those parts.

    Each part is a read-only attribute, so `Planner(task, my_filter, mobal(task).plan)` swaps one. Those of the plan and
    the filter, such as `discount`, can be read from the planner too. docs/guides/parts.md has examples.

    Args:
        task: What the agent is told.
        filter: It keeps the belief, and gives each observation's likelihood under each conjecture.
        plan: It gives the value of each option, for a belief and a conjecture.
        update_posterior: A function like `posterior.update`, from the log prior and the log likelihood, each
            [..., conjectures], to the log posterior and the log evidence.
        choose_conjecture: A function like `posterior.sample`, from a key and the log posterior to the index [...] of a
            conjecture. With None, the plan is for the whole posterior.
        carry_posterior: Keep the posterior from one episode to the next.
    """

    def __init__(
        self,
        task: Task,
        filter: Filter,
        plan: Plan,
        *,
        update_posterior: posterior.Update = posterior.update,
        choose_conjecture: posterior.Choice | None = posterior.sample,
        carry_posterior: bool = False,
    ) -> None:
        super().__init__(task)
        check_parts(task, filter, plan, update_posterior, choose_conjecture)
        self.filter, self.plan = filter, plan
        self.update_posterior, self.choose_conjecture = update_posterior, choose_conjecture
        self.params = {"filter": filter.params, "plan": plan.params}
        self.carries_over = flag("carry_posterior", carry_posterior)
        self.batch_size = 1 if self.carries_over else min(filter.batch_size, plan.batch_size)
        self._is_slow_to_compile = plan._is_slow_to_compile

    def begin(self, params: _Params, key: Key, observation: Observation) -> PlannerMemory:
        belief, log_prior = self.filter.begin(params["filter"], key)
        conjecture = None if self.choose_conjecture is None else jnp.zeros(log_prior.shape[:-1], jnp.int32)
        memory = PlannerMemory(belief, log_prior, conjecture, self.plan.begin(params["plan"]), None, None, jnp.int32(0))
        options, values = self.plan._blank_options(params["plan"], key, memory)
        return memory._replace(options=options, values=values)

    def observe(
        self, params: _Params, key: Key, memory: PlannerMemory, action: Action, observation: Observation
    ) -> PlannerMemory:
        belief, log_likelihood, recovered = self.filter.update(params["filter"], key, memory, action, observation)
        log_posterior, _ = self.update_posterior(memory.log_posterior, log_likelihood)
        log_posterior = jnp.where(jnp.isnan(log_posterior), memory.log_posterior, log_posterior)  # Nothing explains it.
        return memory._replace(belief=belief, log_posterior=log_posterior, recoveries=memory.recoveries + recovered)

    def decide(self, params: _Params, key: Key, memory: PlannerMemory) -> tuple[PlannerMemory, Action]:
        if self.choose_conjecture is not None:
            conjecture = self.choose_conjecture(self.plan._key_for_choice(key), memory.log_posterior)
            memory = memory._replace(conjecture=jnp.asarray(conjecture, jnp.int32))
        memory = memory._replace(solution=self.plan.replan(params["plan"], key, memory))
        options, values = self.plan.action_values(params["plan"], key, memory)
        memory = memory._replace(options=options, values=values)
        return memory, self.plan.pick(key, memory)

    def carry(self, old: PlannerMemory, new: PlannerMemory) -> PlannerMemory:
        return self.filter.carry(old, new)

    @property
    def recoveries(self) -> np.ndarray:
        return np.asarray(self.memory.recoveries)

    @with_standard_flags
    def explain(self) -> Explanation:
        """Return the latest decision of a single episode, as `{"belief": ..., "posterior": ..., "values": ...}`.

        The first two map labels to probabilities. `values` maps each option to how much more it is expected to cost
        than the best one. A part may add groups of its own.
        """
        return explanation(self.task, self.filter, self.plan, jax.device_get(self.memory))

    def __getattr__(self, name: str) -> Any:
        owners = [part for part in map(vars(self).get, ("plan", "filter")) if name[0] != "_" and hasattr(part, name)]
        return getattr(owners[0], name) if owners else object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("filter", "plan", "update_posterior", "choose_conjecture") and name in vars(self):
            raise UsageError(f"a planner's {name} is compiled in and cannot be replaced; build a new Planner with it")
        super().__setattr__(name, value)
