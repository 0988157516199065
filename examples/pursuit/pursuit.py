"""A problem that lives outside the packages and gets all that the built-in ones have.

mobal bench --env examples/pursuit/pursuit.py:PursuitFamily --scenario misspecified --size 20 --episodes 20
"""

import jax
import jax.numpy as jnp
import numpy as np
from pursuit_model import DIRECTIONS, STEPS, Pursuit, State

from mobal_agents import Advice, Guide, TableFeatures, Task
from mobal_agents.search import Budget
from mobal_bench import ProblemFamily, Setting


class Offsets(TableFeatures):
    """Only the way from the guard to the intruder matters for the cost."""

    def __init__(self, model):
        self.model, self.block_sizes = model, (model.size**2,)

    def index(self, state):
        across, down = (state.intruder - state.guard) % self.model.size
        return across * self.model.size + down

    def state(self, index):
        return State(jnp.zeros(2, jnp.int32), jnp.stack(jnp.divmod(index, self.model.size)), jnp.int32(0))


class PursuitGuide(Guide):
    idle, n_options, n_controls = 0, len(STEPS), len(STEPS)

    def __init__(self, model):
        self.model, self.hypotheses = model, {"one intruder": Offsets(model)}

    def options(self, state):
        return jnp.arange(self.n_options), jnp.ones(self.n_options, bool)

    def apply(self, state, action):
        return self.model.walk(state, action), jnp.float32(0)

    def guess(self, key, state):
        return state._replace(intruder=self.model.reset(key)[0].intruder)

    def reconcile(self, state, observation):
        return state._replace(reading=observation)

    def describe(self, states, weights):
        directions = np.argmax(jax.vmap(self.model.offset)(states) @ STEPS.T, axis=1)
        return {name: float(weights @ (directions == number)) for number, name in enumerate(DIRECTIONS)}

    def entry_name(self, entry):
        return "restlessness"


class PursuitAdvice(Advice):
    discount, optimism, conjectures_are_probabilities = 0.95, 0, True

    def guide(self):
        return PursuitGuide(self.model)

    def search_budget(self):
        return Budget(simulations=300, depth=10, rollout=5, exploration=2.0, discount=0.95)


class PursuitFamily(ProblemFamily):
    title = "Pursuit"
    settings = (
        Setting("size", 24, "the side of the grid", limits=(3, 200)),
        Setting("restlessness", 0.6, "the chance that the intruder moves", limits=(0, 1), secret=True),
        Setting("accuracy", 0.8, "the chance that the sensor is right", limits=(0.2, 1)),
    )
    advice = PursuitAdvice
    default_agents = ("mobal-plus", "mobal", "pomcp", "random")

    def model(self, settings):
        return Pursuit(**settings)

    def task(self, told, scenario):
        if scenario == "known":
            return Task(self.model(told))
        return Task(self.model({**told, "restlessness": 0.2}), conjectures=np.array([0.2, 0.5, 0.8], np.float32))


class BarePursuitFamily(PursuitFamily):
    """The same problem with no advice, so that the planners have only its simulator."""

    title, advice = "Pursuit without advice", None

    def task(self, told, scenario):
        task = super().task(told, scenario)
        return task if task.conjectures is None else Task(task.model, task.conjectures[:, None])
