"""The planner on features, with one more conjecture: that the opponent has studied it, and chooses its moves.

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

from mobal_agents._filters.tracker import Knowledge, LearningGuide
from mobal_agents._interface.agent import Task
from mobal_agents._interface.trees import Bundle
from mobal_agents._plans.features import TIE, FeaturePlanner, Method, _Memory, _Params
from mobal_agents._values import stored_values
from mobal_agents._values.fitted_values import Network
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.types import Action, Index, Key, Observation, Scalar

PART = "studied"
"""Its name among the parts that can be frozen."""
_TURNING = 0.01
"""The chance on each step that a script gives way to an opponent who chooses."""
_IF_FORESEEN, _IF_UNEXPLAINED = 0.6, 1.6
"""How many times as likely such a step is under the adversary."""
_CERTAIN = np.log(100)
"""At these log odds the guide's hypotheses are dropped for the rest of the episode, and with them most of the work."""
_NOT_ON_OFFER = 0.2
"""How far behind the best an option is put that the adversary's values were not fitted for."""


class _Wariness(NamedTuple):
    belief: Any
    """The adversary's own."""
    log_odds: Scalar
    """Of the adversary against all the guide's hypotheses."""


def _one_by_one(function: Callable[..., Any]) -> Callable[..., Any]:
    """In a batch, as a loop over the episodes. Each then skips its own branches, and rounds as it does alone."""
    return sequential_vmap(jax.jit(function))


def _drawn(key: Key, scores: jax.Array) -> Index:
    """From their softmax. The key's own bits are the random number, which saves a round of hashing."""
    cumulative = jnp.cumsum(jnp.exp(scores - scores.max()))
    draw = (jax.random.key_data(key)[0] >> 9) * 2.0**-23
    return jnp.sum(cumulative <= draw * cumulative[-1])


def shipped_network(guide: LearningGuide[Any] | None, discount: float) -> Network | None:
    """The values of the guide's adversary, if it has one and they are for this discount."""
    if guide is None or guide._adversary is None:
        return None
    return stored_values.load(guide._adversary.shipped_values, discount)[1].get(guide._adversary.name)


class WaryPlanner(FeaturePlanner):
    """Once the scripts are dropped, what they had learnt stays as it was, and every step counts in `recoveries`."""

    def __init__(self, task: Task, guide: LearningGuide[Any], method: Method, network: Network) -> None:
        super().__init__(task, guide, None, method)
        assert guide._adversary is not None
        self.adversary, self.params, self.batch_size = guide._adversary, self.params._replace(adversary=network), 25
        self._is_frozen = PART in method.frozen or not method.learn

    def begin(self, params: _Params, key: Key, observation: Observation) -> _Memory:
        wariness = _Wariness(self.adversary.begin(), jnp.float32(np.log(_TURNING)))
        return super().begin(params, key, observation)._replace(wariness=wariness)

    def observe(self, params: _Params, key: Key, memory: _Memory, action: Action, observation: Observation) -> _Memory:
        return _one_by_one(self._observe)(key, Bundle.of(memory), action, observation).open()

    def decide(self, params: _Params, key: Key, memory: _Memory) -> tuple[_Memory, Action]:
        return memory, _one_by_one(self._decide)(params, key, Bundle.of(memory))

    def _observe(self, key: Key, bundle: Bundle[_Memory], action: Action, observation: Observation) -> Bundle[_Memory]:
        memory = bundle.open()
        belief, log_odds = memory.wariness
        belief, is_certain = self.adversary.update(belief, action, observation), log_odds >= _CERTAIN

        def follow_scripts(old: Bundle[Knowledge]) -> tuple[Bundle[Knowledge], Scalar]:
            knowledge, foreseen = self.tracker.observe(key, old.open(), action, observation)
            is_unexplained = knowledge.recoveries > old.open().recoveries
            evidence = self._log_ratio(self.adversary.step_cost(belief, action), foreseen, is_unexplained)
            learnt = log_odds if self._is_frozen else jnp.logaddexp(log_odds + evidence, np.log(_TURNING))
            return Bundle.of(knowledge), learnt

        new, log_odds = jax.lax.cond(
            is_certain, lambda old: (old, log_odds), follow_scripts, Bundle.of(memory.knowledge)
        )
        knowledge = new.open()
        knowledge = knowledge._replace(recoveries=knowledge.recoveries + is_certain)
        return Bundle.of(memory._replace(knowledge=knowledge, wariness=_Wariness(belief, log_odds)))

    def _log_ratio(self, cost: Scalar, foreseen: Scalar, is_unexplained: jax.Array) -> Scalar:
        """Of a step's likelihood under the adversary to that under the guide's hypotheses."""
        usual_rate, rate = self.adversary.cost_rates
        of_cost = cost * np.log(rate / usual_rate) - (rate - usual_rate)
        return of_cost + foreseen * np.log(_IF_FORESEEN) + is_unexplained * np.log(_IF_UNEXPLAINED)

    def _decide(self, params: _Params, key: Key, bundle: Bundle[_Memory]) -> Action:
        belief, log_odds = bundle.open().wariness

        def of_scripts() -> tuple[jax.Array, jax.Array]:
            _, actions, values = self.weigh_options(params, key, bundle.open())
            return actions, jnp.where(values <= values.min() + TIE, 0, values - values.min())

        def without_scripts() -> tuple[jax.Array, jax.Array]:
            return self.adversary.options(belief), jnp.zeros(self.guide.n_options)

        actions, usual = jax.lax.cond(log_odds >= _CERTAIN, without_scripts, of_scripts)
        chance = jax.nn.sigmoid(log_odds)
        values = (1 - chance) * usual + chance * self._regrets(params, belief, actions)
        return actions[_drawn(key, -values / (chance * self.adversary.temperature))]

    def _regrets(self, params: _Params, belief: Any, actions: jax.Array) -> jax.Array:
        """The adversary's values, less their least."""
        assert params.adversary is not None
        values = self.adversary.action_values(params.adversary, belief, actions)
        on_offer = self.adversary.on_offer(belief, actions)
        regrets = values - jnp.where(on_offer, values, jnp.inf).min()
        return jnp.where(on_offer, regrets, jnp.maximum(regrets, _NOT_ON_OFFER))

    @with_standard_flags
    def explain(self) -> dict[str, dict[str, float]]:
        said, (belief, log_odds) = super().explain(), self.memory.wariness
        chance, own = float(jax.nn.sigmoid(log_odds)), self.adversary.describe(belief)
        scripts = {name: (1 - chance) * weight for name, weight in said["posterior"].items()}
        return {
            "belief": {name: (1 - chance) * usual + chance * own[name] for name, usual in said["belief"].items()},
            "posterior": scripts | {self.adversary.name: chance},
            "world": said["world"] | {"it has studied the defender": chance},
        }
