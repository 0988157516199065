"""A filter and a plan that add one more conjecture: that the opponent has studied the planner, and chooses its moves.

Nobody can say which moves such an opponent will make, but they will be costly. So the posterior weighs it against the
guide's hypotheses by three summaries of each step:

- What the step is believed to have cost. Under either conjecture that is taken to be a Poisson count, whose rate is
  higher for the opponent who chooses.
- How well a plain script foresaw the observation. One who chooses makes that very move less often.
- Whether no script explains it, even allowing for noise. That counts only a little, as it may be a harmless habit.

An opponent may follow a script until it is trusted, so on every step a little weight flows to the new conjecture. An
action's value is the posterior's mean of its values under the two, and the choice is as random as the posterior
says that it is worth being.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

from mobal_agents._filters.guided import GuidedFilter
from mobal_agents._filters.tracker import Knowledge
from mobal_agents._interface.trees import Bundle
from mobal_agents._parts import Explanation, Filter, Plan, PlannerMemory
from mobal_agents._plans.features import TIE, FeaturePlan
from mobal_agents._values.stored_values import Network
from mobal_agents.problems.cage2._adversary.chooser import Belief, Chooser
from mobal_gym.types import Action, Key, Observation, Scalar

_TURNING = 0.01
"""The chance on each step that a script gives way to an opponent who chooses."""
_USUAL_RATE, _CHOOSERS_RATE = 0.15, 0.45
"""The typical cost of a step under the scripts, and under the chooser."""
_IF_FORESEEN, _IF_UNEXPLAINED = 0.6, 1.6
"""How many times as likely such a step is under the chooser."""
_CERTAIN = np.log(100)
"""At these log odds the guide's hypotheses are dropped for the rest of the episode, and with them most of the work."""
_NOT_ON_OFFER = 0.2
"""How far behind the best an option is put that the chooser's values were not fitted for."""


class _Beliefs(NamedTuple):
    scripts: Knowledge
    chooser: Belief
    log_odds: Scalar
    """Those of the chooser against all the scripts."""


def _of_scripts(memory: PlannerMemory) -> PlannerMemory:
    return memory._replace(belief=memory.belief.scripts)


def _one_by_one(function: Callable[..., Any]) -> Callable[..., Any]:
    """In a batch, as a loop over the episodes. Each then skips its own branches, and rounds as it does alone."""
    return sequential_vmap(jax.jit(function))


def _log_ratio(cost: Scalar, foreseen: Scalar, is_unexplained: jax.Array) -> Scalar:
    """Return the log of the ratio of a step's likelihood under the chooser to that under the scripts."""
    of_cost = cost * np.log(_CHOOSERS_RATE / _USUAL_RATE) - (_CHOOSERS_RATE - _USUAL_RATE)
    return of_cost + foreseen * np.log(_IF_FORESEEN) + is_unexplained * np.log(_IF_UNEXPLAINED)


class ChooserFilter(Filter):
    """Once the scripts are dropped, what they had learnt stays as it was, and every step counts as a recovery."""

    batch_size = 25

    def __init__(self, scripts: GuidedFilter, chooser: Chooser, is_frozen: bool) -> None:
        self.scripts, self.tracker, self.chooser, self.is_frozen = scripts, scripts.tracker, chooser, is_frozen
        self._has_one_conjecture = scripts._has_one_conjecture

    def begin(self, params: object, key: Key) -> tuple[_Beliefs, jax.Array]:
        knowledge, log_prior = self.scripts.begin(params, key)
        return _Beliefs(knowledge, self.chooser.begin(), jnp.float32(np.log(_TURNING))), log_prior

    def update(
        self, params: object, key: Key, memory: PlannerMemory, action: Action, observation: Observation
    ) -> tuple[_Beliefs, jax.Array, jax.Array]:
        return _one_by_one(self._update)(key, Bundle.of(memory), action, observation).open()

    def _update(self, key: Key, bundle: Bundle[PlannerMemory], action: Action, observation: Observation) -> Bundle[Any]:
        memory = bundle.open()
        known, belief, log_odds = memory.belief
        belief, is_certain = self.chooser.update(belief, action, observation), log_odds >= _CERTAIN

        def follow_scripts(old: Bundle[Knowledge]) -> tuple[Bundle[Knowledge], jax.Array, Scalar]:
            new, fits, foreseen = self.scripts.step(key, memory._replace(belief=old.open()), action, observation)
            evidence = _log_ratio(self.chooser.step_cost(belief, action), foreseen, new.recoveries > known.recoveries)
            learnt = log_odds if self.is_frozen else jnp.logaddexp(log_odds + evidence, np.log(_TURNING))
            return Bundle.of(new), fits, learnt

        no_news, before = jnp.zeros_like(memory.log_posterior), Bundle.of(known)
        new, fits, odds = jax.lax.cond(is_certain, lambda old: (old, no_news, log_odds), follow_scripts, before)
        recovered = is_certain | (new.open().recoveries > known.recoveries)
        return Bundle.of((_Beliefs(new.open(), belief, odds), fits, recovered))

    def carry(self, old: PlannerMemory, new: PlannerMemory) -> PlannerMemory:
        scripts = self.scripts.carry(_of_scripts(old), _of_scripts(new)).belief
        return new._replace(belief=new.belief._replace(scripts=scripts))

    def describe(self, memory: PlannerMemory) -> Explanation:
        said, own = self.scripts.describe(_of_scripts(memory)), self.chooser.describe(memory.belief.chooser)
        chance = float(jax.nn.sigmoid(memory.belief.log_odds))
        return {
            "belief": {name: (1 - chance) * usual + chance * own[name] for name, usual in said["belief"].items()},
            "posterior": {name: (1 - chance) * p for name, p in said["posterior"].items()} | {Chooser.name: chance},
            "world": said["world"] | {"it has studied the defender": chance},
        }


class ChooserPlan(Plan):
    """This plan mixes the values of the plan for the scripts with the chooser's."""

    _is_slow_to_compile = True

    def __init__(self, scripts: FeaturePlan, chooser: Chooser, network: Network) -> None:
        self.scripts, self.chooser, self.params = scripts, chooser, (scripts.params, network)
        self.discount = scripts.discount

    def _blank_options(self, params: Any, key: Key, memory: PlannerMemory) -> tuple[jax.Array, jax.Array]:
        return self.scripts._blank_options(params, key, memory)

    def action_values(self, params: Any, key: Key, memory: PlannerMemory) -> tuple[jax.Array, jax.Array]:
        return _one_by_one(self._action_values)(params, key, Bundle.of(memory))

    def _action_values(self, params: Any, key: Key, bundle: Bundle[PlannerMemory]) -> tuple[jax.Array, jax.Array]:
        (scripts_params, network), (_, belief, log_odds) = params, bundle.open().belief

        def of_scripts() -> tuple[jax.Array, jax.Array]:
            actions, values = self.scripts.action_values(scripts_params, key, _of_scripts(bundle.open()))
            return actions, jnp.where(values <= values.min() + TIE, 0, values - values.min())

        def without_scripts() -> tuple[jax.Array, jax.Array]:
            return self.chooser.options(belief), jnp.zeros(self.scripts.guide.n_options)

        actions, usual = jax.lax.cond(log_odds >= _CERTAIN, without_scripts, of_scripts)
        values, on_offer = self.chooser.action_values(network, belief, actions), self.chooser.on_offer(belief, actions)
        regrets = values - jnp.where(on_offer, values, jnp.inf).min()
        regrets = jnp.where(on_offer, regrets, jnp.maximum(regrets, _NOT_ON_OFFER))
        chance = jax.nn.sigmoid(log_odds)
        return actions, (1 - chance) * usual + chance * regrets

    def pick(self, key: Key, memory: PlannerMemory) -> Action:
        return _one_by_one(_drawn)(key, memory.options, memory.values, memory.belief.log_odds)


def _drawn(key: Key, options: jax.Array, values: jax.Array, log_odds: Scalar) -> Action:
    """Draw an option from the softmax. The key's own bits are the random number, which saves a round of hashing."""
    scores = -values / (jax.nn.sigmoid(log_odds) * Chooser.temperature)
    cumulative = jnp.cumsum(jnp.exp(scores - scores.max()))
    draw = (jax.random.key_data(key)[0] >> 9) * 2.0**-23
    return options[jnp.sum(cumulative <= draw * cumulative[-1])]
