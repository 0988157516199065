"""The N-component recovery POMDP: the illustrative example of Hammar and Li (2025)."""

import math
from collections.abc import Hashable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from gymnasium import spaces
from jaxtyping import Array, Bool
from numpy.typing import ArrayLike

from mobal_gym._drawing import Node, Scene
from mobal_gym._model import FiniteModel, Step, Tables
from mobal_gym.checks import UsageError, floats, one_of, real, whole
from mobal_gym.types import Action, Key, Observation, Scalar

TOPOLOGIES = ("line", "ring", "star", "complete")
"""The graphs that `Recovery` takes by name."""
MAX_COMPONENTS = 100_000
"""The largest `n_components`."""
MAX_LINKS = 25_000_000
MAX_TABULATED = 4
INTRUSION_COST = 2.0
"""The cost of each compromised component that is not blocked, on each step."""
BLOCKING_COST = 1.0
"""The cost of blocking a component."""
ALERT_LEVELS = 8
"""How many values a component's alert count can take, from 0 up."""
_MOST_DRAWN_LINKS = 5_000
_MOST_DENSE = 16

Compromised: TypeAlias = Bool[Array, " components"]
Rate: TypeAlias = Scalar | np.ndarray | np.float32 | float


def _cost_parts(state: Compromised, action: Action) -> dict[str, Scalar]:
    return {
        "intrusion": INTRUSION_COST * jnp.sum(state * (action == 0), dtype=jnp.float32),
        "blocking": BLOCKING_COST * jnp.sum(action != 0, dtype=jnp.float32),
    }


def _beta_binomial(a: float, b: float) -> np.ndarray:
    def beta(x: float, y: float) -> float:
        return math.gamma(x) * math.gamma(y) / math.gamma(x + y)

    n = ALERT_LEVELS - 1
    return np.array([math.comb(n, k) * beta(k + a, n - k + b) / beta(a, b) for k in range(n + 1)], np.float32)


ALERTS = np.stack([_beta_binomial(0.7, 3.0), _beta_binomial(1.0, 0.7)])
"""[2, 8]: the distribution of a component's alert count when it is safe, and when it is compromised."""


def _graph(topology: str | ArrayLike, n: int) -> "scipy.sparse.csr_array":
    """Entry [i, j] is 1 when component j is a neighbour of component i."""
    if not isinstance(topology, str):
        _limit_links(int(np.prod(np.shape(topology))) if hasattr(topology, "shape") else n * n)
        matrix = floats("topology", topology)
        if matrix.shape != (n, n):
            raise UsageError(f"topology has shape {matrix.shape}; give a {n} x {n} matrix, or set n_components")
        wrong = np.argwhere(((matrix != 0) & (matrix != 1)) | (np.eye(n, dtype=bool) & (matrix != 0)))
        if len(wrong):
            i, j = wrong[0]
            raise UsageError(f"topology[{i}, {j}] is {matrix[i, j]:g}; give 0 or 1, and 0 on the diagonal")
        return scipy.sparse.csr_array(matrix, dtype=np.float32)
    if one_of("topology", topology, TOPOLOGIES) == "complete":
        _limit_links(n * n)
        return scipy.sparse.csr_array(1 - np.eye(n, dtype=np.float32))
    ends = np.arange(1, n + (topology == "ring" and n > 2))
    starts = np.zeros_like(ends) if topology == "star" else ends - 1
    one_way = scipy.sparse.csr_array((np.ones(len(ends), np.float32), (starts, ends % n)), shape=(n, n))
    return one_way + one_way.T


def _limit_links(count: int) -> None:
    if count > MAX_LINKS:
        raise UsageError(f"the topology has {count:,} entries, over {MAX_LINKS:,}; use line, ring or star at this size")


class Recovery(FiniteModel[Compromised, Rate]):
    """N components on a graph, each safe or compromised. The defender sees alerts, and chooses which to block.

    The state is bool [N], true for a compromised component. An observation is int [N], the alert counts. An action is
    [N], with a 1 for each component to block.

    Args:
        n_components: N, which can be up to 100,000. With a `complete` graph or a matrix, the limit is 5,000.
        p_attack: The probability on each step that a safe component with no compromised neighbour becomes compromised.
            It is the model's theta.
        topology: One of `TOPOLOGIES`, or an [N, N] matrix of 0 and 1 in which a 1 at [i, j] makes j a neighbour of i.

    Attributes:
        graph: That matrix, as a sparse array.
    """

    def __init__(self, n_components: int = 3, p_attack: float = 0.2, topology: str | ArrayLike = "ring") -> None:
        self.n_components = n = whole("n_components", n_components, 1, MAX_COMPONENTS)
        self.theta = np.float32(real("p_attack", p_attack, 0, 1))
        self.graph = _graph(topology, n)
        self.n_states, self.n_observations = 2**n, ALERT_LEVELS**n
        self.observation_space = spaces.MultiDiscrete([ALERT_LEVELS] * n)
        self.action_space = spaces.MultiBinary(n)

    @property
    def fits_one_kernel(self) -> bool:
        return type(self) is Recovery and self.n_components <= _MOST_DENSE

    def fingerprint(self) -> Hashable:
        return float(self.theta), self.graph.indptr.tobytes(), self.graph.indices.tobytes()

    def neighbour_sum(self, values: jax.Array) -> jax.Array:
        """[N] -> [N]: for each component, the sum of `values` over its neighbours."""
        values = values.astype(jnp.float32)
        if self.n_components <= _MOST_DENSE or self.graph.nnz > self.n_components**2 / 8:
            return jnp.sum(self.graph.toarray() * values, axis=-1)
        links = self.graph.tocoo()
        return jax.ops.segment_sum(values[links.col], links.row, self.n_components, indices_are_sorted=True)

    def compromise_probability(self, state: Compromised, action: Action, theta: Rate) -> jax.Array:
        """[N]: P(compromised next step). Blocking heals a compromised component but does not protect a safe one."""
        return jnp.where(state, action == 0, jnp.minimum(theta * (1 + self.neighbour_sum(state)), 1))

    def cost(self, state: Compromised, action: Action) -> jax.Array:
        """The cost of a step: 1 for each blocked component, and 2 for each compromised one that is not blocked."""
        parts = _cost_parts(state, action)
        return parts["intrusion"] + parts["blocking"]

    def truth_of(self, state: Compromised) -> dict[str, jax.Array]:
        return {"compromised": state}

    def cost_parts_of(self, before: Compromised, action: Action, after: Compromised) -> dict[str, Scalar]:
        return _cost_parts(before, action)

    def reset(self, key: Key) -> tuple[Compromised, Observation]:
        state = jnp.zeros(self.n_components, dtype=bool)
        return state, self._alerts(key, state)

    def step(self, key: Key, state: Compromised, action: Action, theta: Rate) -> Step[Compromised]:
        attack_key, alert_key = jax.random.split(key)
        after = jax.random.bernoulli(attack_key, self.compromise_probability(state, action, theta))
        return Step(after, self._alerts(alert_key, after), self.cost(state, action))

    def _alerts(self, key: Key, state: Compromised) -> jax.Array:
        safe, compromised = ALERTS.cumsum(axis=1)[:, :-1]
        draws = jax.random.uniform(key, (self.n_components, 1))
        return jnp.sum(draws >= jnp.where(state[:, None], compromised, safe), axis=-1, dtype=jnp.int32)

    def log_likelihood(self, observation: Observation, state: Compromised, action: Action, theta: Rate) -> jax.Array:
        return jnp.log(ALERTS)[state.astype(jnp.int32), observation].sum()

    def observation_index(self, observation: Observation) -> jax.Array:
        return jnp.sum(observation * ALERT_LEVELS ** np.arange(self.n_components), dtype=jnp.int32)

    def tables(self, theta: Rate) -> Tables:
        """The arrays under `theta`, for up to four components. Bit i of a state's number is component i."""
        if self.n_components > MAX_TABULATED:
            raise UsageError(
                f"{self.n_components} components have 2^{self.n_components} states, and tables end at "
                f"{MAX_TABULATED} components; use the factored planner (factored=true)"
            )
        bits = jax.vmap(self.action_at)(jnp.arange(self.n_states))
        states = bits.astype(bool)
        alerts = np.indices([ALERT_LEVELS] * self.n_components).reshape(self.n_components, -1)[::-1].T

        def row(state: Compromised, action: Action) -> tuple[jax.Array, jax.Array]:
            chance = self.compromise_probability(state, action, theta)
            return jnp.where(states, chance, 1 - chance).prod(axis=-1), self.cost(state, action)

        transition, cost = jax.vmap(jax.vmap(row, (0, None)), (None, 0))(states, bits)
        seen = jnp.asarray(ALERTS)[bits[:, None], alerts].prod(axis=-1)
        return Tables(transition, jnp.broadcast_to(seen, (len(bits), *seen.shape)), cost.T, jnp.eye(len(bits))[0])

    def scene(self, state: Compromised, observation: np.ndarray, action: np.ndarray | None) -> Scene:
        angles = 2 * np.pi * np.arange(self.n_components) / self.n_components
        nodes = tuple(
            Node(f"C{i}", 0.5 + 0.24 * np.sin(a), 0.5 - 0.5 * np.cos(a), 2 * int(held), f"{seen} alerts", seen > 3)
            for i, (a, held, seen) in enumerate(zip(angles, state, observation, strict=True))
        )
        blocked = [] if action is None else [f"C{i}" for i in np.flatnonzero(action)]
        caption = "Block " + (", ".join(blocked) if len(blocked) <= 10 else f"{len(blocked)} components")
        links = zip(*self.graph.nonzero(), strict=True) if self.graph.nnz <= _MOST_DRAWN_LINKS else ()
        return Scene("Start" if action is None else caption if blocked else "Wait", nodes, tuple(links))
