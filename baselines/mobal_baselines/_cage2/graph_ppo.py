"""`graph-ppo`: recurrent PPO with one set of weights for every host, so that it plays any CAGE-2 network."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import JaxAgent, Task
from mobal_baselines import _policy, recurrent_ppo
from mobal_baselines._fitting import require
from mobal_baselines.recurrent_ppo import Episodes, Hidden, Params, Progress, Settings
from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import Cage2Networks, Graph
from mobal_gym.checks import flag
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.types import Action, Key, Observation, Scalar

METHOD = "graph-ppo"
DEFAULTS = Settings(features=32, hidden=32, envs=96, discount=0.975, trace_decay=0.87, entropy=0.025)
_HOW_TO_TRAIN = f"run `mobal train {METHOD} --out DIR` and pass `--agent {METHOD} --option weights=DIR/policy.npz`"
_SHIPPED = _policy.SHIPPED / f"{METHOD}-cage2-all-known-leaderboard.npz"
_MESSAGE = 16
"""The units in what a host tells the others."""
_MOST_COST = 3.0
"""Training takes a step to cost no more, so that the outages of an untrained policy do not drown all else."""
_SIZES = (9, 12, 16, 18, 19)
"""The suite `networks` has none of these numbers of hosts. Only on large networks do decoys on user hosts pay."""
_ATTACKER_WEIGHTS = {"b_line": 9, "meander": 10, "sleep": 1}
_FIRST_SCORES = np.array([2 * verb.startswith("Decoy") for verb in (*Graph.VERBS, "value")], "f")
"""An untrained policy favours decoys. They help only if started before a scan, which chance seldom finds."""
_IMPORTANCE = np.array([{"value 0.1": 0.1, "value 1": 1, "value 10": 1}.get(name, 0) for name in Graph.FEATURES], "f")
"""From a host's features, this gives its weight in the value and in the score of Sleep."""


# The network. Each host has a dense layer, a GRU and a head, with the same weights as every other host.


def first_params(key: Key, settings: Settings) -> Params:
    features, hidden = settings.features, settings.hidden
    shapes = {
        "observation": (len(Graph.FEATURES), features),
        "message": (features, _MESSAGE),
        "input": (features + _MESSAGE, 3 * hidden),
        "broadcast": (_MESSAGE, 3 * hidden),
        "recurrent": (hidden, 3 * hidden),
        "head": (hidden + features, len(Graph.VERBS) + 1),
    }
    scales = {name: shape[0] ** -0.5 for name, shape in shapes.items()} | {"observation": 0.4, "head": 0.01}
    keys = dict(zip(shapes, jax.random.split(key, len(shapes)), strict=True))
    params = {name: scales[name] * jax.random.normal(keys[name], shape) for name, shape in shapes.items()}
    gates = jnp.zeros(3 * hidden).at[:hidden].set(jnp.linspace(-1, 3, hidden))
    biases = {"feature_bias": jnp.zeros(features), "gate_bias": gates, "head_bias": jnp.asarray(_FIRST_SCORES)}
    return params | biases


def encode(params: Params, graph: Graph) -> jax.Array:
    return jax.nn.relu(graph.features.astype(jnp.float32) @ params["observation"] + params["feature_bias"])


def gate_inputs(params: Params, graph: Graph, features: jax.Array) -> jax.Array:
    """Only a host with an alert sends a message, so what the others hear does not grow with the network."""
    messages = (features @ params["message"]) * graph.feature("activity")[..., None]
    neighbours = (graph.links | jnp.swapaxes(graph.links, -1, -2)).astype(jnp.float32)
    own = recurrent_ppo.gate_inputs(params, jnp.concatenate([features, neighbours @ messages], axis=-1))
    return own + messages.sum(axis=-2, keepdims=True) @ params["broadcast"]


def heads(params: Params, graph: Graph, hidden: Hidden, features: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the log probabilities of all hosts' verbs, as one choice [..., 1, actions], and the value."""
    outputs = jnp.concatenate([hidden, features], axis=-1) @ params["head"] + params["head_bias"]
    importance = graph.features.astype(jnp.float32) @ _IMPORTANCE
    pooled = jnp.sum(outputs * importance[..., None], axis=-2, keepdims=True)
    scores = jnp.where(np.array(Graph.VERBS) == "Sleep", pooled[..., :-1], outputs[..., :-1])
    scores = jnp.where(graph.mask, scores, -1e9).reshape(*scores.shape[:-2], 1, -1)
    return jax.nn.log_softmax(scores), pooled[..., 0, -1]


def think(params: Params, hidden: Hidden, graph: Graph) -> tuple[Hidden, jax.Array, Scalar]:
    features = encode(params, graph)
    hidden = recurrent_ppo.remember(params, hidden, gate_inputs(params, graph, features))
    return hidden, *heads(params, graph, hidden, features)


# Playing.


class _Memory(NamedTuple):
    hidden: Hidden
    graph: Graph
    last_action: Action
    """Its number in the graph view."""


class GraphPPO(JaxAgent[Params, _Memory]):
    """Plays a policy from `mobal train graph-ppo` on any CAGE-2 network, through the graph view.

    Args:
        task: What the agent is told. It uses only the network.
        weights: The path of a `policy.npz`. By default it is the one that ships, on every network and in every world.
        deterministic: Take the likeliest action. False samples one.

    Attributes:
        weight_files: A list of the file that was loaded.
        training_seconds: How long its training took.
    """

    batch_size = 500
    _method = METHOD

    @with_standard_flags
    def __init__(
        self,
        task: Task,
        *,
        weights: str | PathLike[str] | None = None,
        deterministic: bool = True,
        _params: Params | None = None,
    ) -> None:
        super().__init__(task)
        network = _told(task).network
        self.deterministic = flag("deterministic", deterministic)
        self._first, self._numbers = Graph.of(network), Graph.action_numbers(network).ravel()
        self.params = _params or self._load(_SHIPPED if weights is None else Path(weights))

    def _load(self, path: Path) -> Params:
        record, arrays = _policy.read_arrays(path)
        if record.get("method") != METHOD or len(arrays.get("observation", ())) != len(Graph.FEATURES):
            raise UsageError(f"{path} holds no {METHOD} policy; {_HOW_TO_TRAIN}")
        self.weight_files, self.training_seconds = [path], record["training_seconds"]
        return dict(jax.device_put(arrays))

    def begin(self, params: Params, key: Key, observation: Observation) -> _Memory:
        hidden = jnp.zeros((len(self._first.array), len(params["recurrent"])))
        return _Memory(hidden, Graph(jnp.asarray(self._first.array)), jnp.int32(0))

    def observe(self, params: Params, key: Key, memory: _Memory, action: Action, observation: Observation) -> _Memory:
        return memory._replace(graph=memory.graph.after(memory.last_action, observation))

    def decide(self, params: Params, key: Key, memory: _Memory) -> tuple[_Memory, Action]:
        hidden, log_odds, _ = think(params, memory.hidden, memory.graph)
        (choice,) = log_odds.argmax(axis=-1) if self.deterministic else recurrent_ppo.draw(key, log_odds)
        return _Memory(hidden, memory.graph, choice.astype(jnp.int32)), jnp.asarray(self._numbers)[choice]


def _told(task: Task) -> Cage2:
    model = require(task, METHOD, Cage2)
    if task.scenario != "known":
        raise UsageError(f"{METHOD} trains with the simulator's own odds, so it has no wrong model; use scenario known")
    return model


# Learning.


class _Learner(recurrent_ppo.Learner):
    def _first_params(self, key: Key) -> Params:
        return first_params(key, self.settings)

    def _first_hidden(self) -> Hidden:
        return jnp.zeros((self.model.n_actions // len(Graph.VERBS), self.settings.hidden))

    def _think(self, params: Params, memory: Any) -> tuple[Hidden, jax.Array, Scalar]:
        return think(params, memory.hidden, Graph(memory.observation))

    def _think_again(self, params: Params, batch: Episodes) -> tuple[jax.Array, jax.Array]:
        """Each step is computed again for its gradient. On a CPU that is twice as quick as keeping all its arrays."""

        @partial(jax.checkpoint, prevent_cse=False)
        def step(hidden: Hidden, observations: jax.Array) -> tuple[Hidden, tuple[jax.Array, jax.Array]]:
            hidden, log_odds, values = think(params, hidden, Graph(observations))
            return hidden, (log_odds, values)

        blank = jnp.zeros((batch.observations.shape[1], *self._first_hidden().shape))
        return jax.lax.scan(step, blank, batch.observations)[1]

    def improve(self, progress: Progress, longer: Episodes, key: Key, remaining: float) -> tuple[Progress, Scalar]:
        clipped = longer._replace(costs=jnp.minimum(longer.costs, _MOST_COST))
        return super().improve(progress, clipped, key, remaining)[0], longer.costs[:-1].sum(axis=0).mean()


def _training_model(task: Task) -> Cage2Networks:
    """Return drawn networks with the task's attackers, rules and habits. The task's own network is not used."""
    told = _told(task)
    return Cage2Networks(
        hosts=_SIZES,
        attacker={name: _ATTACKER_WEIGHTS[name] for name in told.attackers},
        rules=told.rules,
        users=float(told.world.users),
        pause=told.habits.pause,
        delay=told.habits.delay,
        exploit_choice=told.habits.exploit_choice,
    )


def check(task: Task, settings: Settings) -> None:
    """Refuse what `learn` could not train."""
    _told(task)


def learn(
    task: Task, out: Path, steps: int, seed: int, report: Callable[[int, float], None], settings: Settings
) -> Path:
    learner = _Learner(_training_model(task), settings)
    recipe = recurrent_ppo.recipe_of(learner, GraphPPO, DEFAULTS)
    return recurrent_ppo.run(recipe, task, out, steps, seed, report, settings)
