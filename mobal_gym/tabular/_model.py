"""Any finite POMDP, from its arrays."""

import copy
from collections.abc import Hashable, Sequence
from os import PathLike
from pathlib import Path
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from mobal_gym._drawing import Scene
from mobal_gym._jit import look_up
from mobal_gym._model import FiniteModel, Step, Tables
from mobal_gym.checks import UsageError, entry_name, floats, probabilities, real
from mobal_gym.inputs.stored_files import write_whole
from mobal_gym.inputs.text_files import read_text
from mobal_gym.tabular import _pomdp_writing
from mobal_gym.tabular._array_files import checked_outcomes, read_arrays, write_arrays
from mobal_gym.tabular._limits import MAX_ENTRIES, rows_off
from mobal_gym.tabular._outcome_costs import OutcomeCosts
from mobal_gym.tabular._pomdp_files import Parser
from mobal_gym.types import Action, Index, Key, Observation

DEFAULT_DISCOUNT, _HIGHEST_DISCOUNT = 0.99, 0.9999
_MOST_FILE_BYTES, _NOISE = 200_000_000, 1e-6


def _distributions(name: str, value: ArrayLike, shapes: dict[str, tuple[int, ...]]) -> np.ndarray:
    """`value`, if it has one of `shapes` (-1 for any length) and its last axis sums to one."""
    array = floats(name, value)
    array = probabilities(name, np.where(np.abs(array - array.clip(0, 1)) <= _NOISE, array.clip(0, 1), array))
    if array.size == 0 or not any(
        array.ndim == len(shape) and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
        for shape in shapes.values()
    ):
        wanted = " or ".join(f"[{axes}] = {shape}".replace("-1", "any") for axes, shape in shapes.items())
        raise UsageError(f"{name} has shape {array.shape}; give {wanted}")
    sums = array.sum(axis=-1, keepdims=True)
    if (wrong := rows_off(array)).any():
        row = tuple(np.argwhere(wrong)[0])
        raise UsageError(f"{entry_name(name, row)} sums to {sums[row].item():g}; give probabilities that sum to 1")
    return array / sums


def _names(name: str, given: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if given is None:
        return None
    # As objects, since an array of text pads every name to the longest.
    listed = np.array(given, dtype=object)
    if listed.shape != (count,) or len(set(map(str, listed))) != count:
        raise UsageError(f"{name} is {given!r:.80}; give {count} different names")
    return tuple(map(str, listed))


def _is_arrays(path: Path) -> bool:
    if path.suffix.lower() not in (".npz", ".pomdp"):
        raise UsageError(f"{path} has the suffix {path.suffix!r}; give a .pomdp or a .npz file")
    return path.suffix.lower() == ".npz"


def conjectures_in(file: str | PathLike[str]) -> list["Tabular"]:
    """The conjectures that a `.npz` file holds: the models that an agent considers when it is not told the true one.

    An array such as `conjectured_transition` has a leading axis with one entry for each conjecture, and replaces the
    true array of that name. A file without such arrays, or a `.pomdp` file, gives an empty list.
    """
    if not _is_arrays(Path(file)):
        return []
    truth, varied, _ = read_arrays(Path(file))
    conjectures = []
    for number, changes in enumerate(varied):
        try:
            conjectures.append(Tabular(**truth | changes))
        except UsageError as error:
            raise UsageError(f"conjecture {number}: {error}") from None
    return conjectures


class Tabular(FiniteModel[Index, Tables]):
    """A POMDP over S states, A actions and O observations, each numbered from 0. Its theta is its `Tables`.

    Args:
        transition: [A, S, S], P(next state | action, state).
        observation: [S, O] or [A, S, O], P(observation | next state) or P(observation | action, next state).
        cost: [S, A], minus the reward.
        initial: [S], the distribution of the first state; uniform if left out. The first observation is always 0.
        discount: The planners' default, and that of the discounted return. In place of 1 they take 0.99, and
            they lower any other discount to at most 0.9999.
        state_names: S different names, for rendering and replays.
        action_names: The same for the A actions.
        observation_names: The same for the O observations.

    A `.pomdp` file's reward may also depend on the next state and the observation. `step` then pays the cost of the
    outcome that it draws, and `theta.cost` holds the mean. Where it is given a theta with another cost, it pays that.
    """

    _outcomes: OutcomeCosts | None = None

    def __init__(
        self,
        transition: ArrayLike,
        observation: ArrayLike,
        cost: ArrayLike,
        initial: ArrayLike | None = None,
        *,
        discount: float | None = None,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        observation_names: Sequence[str] | None = None,
    ) -> None:
        for name, array in (("transition", transition), ("observation", observation), ("cost", cost)):
            if (size := getattr(array, "size", 0)) > MAX_ENTRIES:
                raise UsageError(f"{name} has {size:,} entries, over {MAX_ENTRIES:,}; write a Model instead")
        costs = floats("cost", cost)
        if costs.ndim != 2 or costs.size == 0 or np.abs(costs).max() > 1e30:
            raise UsageError(f"cost has shape {costs.shape}; give [states, actions], with entries below 1e30")
        states, actions = costs.shape
        moves = _distributions("transition", transition, {"actions, states, states": (actions, states, states)})
        seen = _distributions(
            "observation",
            observation,
            {"states, observations": (states, -1), "actions, states, observations": (actions, states, -1)},
        )
        if actions * states * seen.shape[-1] > MAX_ENTRIES:
            raise UsageError(f"observation has over {MAX_ENTRIES:,} entries across the actions; write a Model instead")
        first = (
            np.full(states, 1 / states)
            if initial is None
            else _distributions("initial", initial, {"states": (states,)})
        )
        self.n_states, self.n_observations = states, seen.shape[-1]
        arrays = moves, np.broadcast_to(seen, (actions, states, self.n_observations)), costs, first
        self.theta = Tables(*(array.astype(np.float32) for array in arrays))
        self.observation_space = spaces.Discrete(self.n_observations)
        self.action_space = spaces.Discrete(actions)
        self.discount = None if discount is None else real("discount", discount, 0, 1)
        self.state_names = _names("state_names", state_names, states)
        self.action_names = _names("action_names", action_names, actions)
        self.observation_names = _names("observation_names", observation_names, self.n_observations)

    @classmethod
    def from_file(cls, file: str | PathLike[str]) -> "Tabular":
        """Read a `.pomdp` file, whose rewards are negated into costs, or a `.npz` of the constructor's arguments.

        The reader accepts Cassandra's whole grammar, and normalises a row that misses a sum of one only through
        rounding. A file may be up to 200 MB long, and each of its tables may have up to 50 million entries.
        """
        path = Path(file)
        if _is_arrays(path):
            contents = read_arrays(path)
            model = cls(**contents.arguments)
            model._outcomes = checked_outcomes(path, contents.outcomes, model.theta)
            return model
        parser = Parser(read_text(path, _MOST_FILE_BYTES), path)
        arguments = parser.parse()
        arguments["discount"] = 1.0 if arguments["discount"] is None else arguments["discount"]
        model = cls(**arguments)
        model._outcomes = parser.outcomes
        return model

    def to_file(self, file: str | PathLike[str]) -> None:
        """Write a `.pomdp` or a `.npz` file, according to the suffix. `from_file` reads both.

        A `.pomdp` file follows the grammar strictly, so that other solvers can read it. It has a discount, which is 1
        if the model has none, and it keeps names that the grammar does not allow in a comment.
        """
        names = {
            "state_names": self.state_names,
            "action_names": self.action_names,
            "observation_names": self.observation_names,
        }
        if _is_arrays(path := Path(file)):
            write_arrays(path, self.theta, self._outcomes, {**names, "discount": self.discount})
        else:
            lines = _pomdp_writing.lines(self.theta, self._outcomes, self.discount, [*names.values()])
            write_whole(path, "\n".join(lines) + "\n")

    def with_mean_costs(self) -> Self:
        if self._outcomes is None:
            return self
        model = copy.copy(self)
        model._outcomes = None
        return model

    @property
    def planning_discount(self) -> float | None:
        return DEFAULT_DISCOUNT if self.discount == 1 else self.discount and min(self.discount, _HIGHEST_DISCOUNT)

    def state_name(self, state: int) -> str:
        return self.state_names[state] if self.state_names else super().state_name(state)

    def truth_of(self, state: Index) -> dict[str, Index]:
        return {"state": state}

    def scene(self, state: Index, observation: np.ndarray, action: np.ndarray | None) -> Scene:
        listed = zip(
            (self.state_names, self.observation_names, self.action_names), (state, observation, action), strict=True
        )
        truth, seen, done = (value if names is None or value is None else names[int(value)] for names, value in listed)
        return Scene(f"state {truth}" if action is None else f"state {truth}   observation {seen}   action {done}")

    @property
    def fits_one_kernel(self) -> bool:
        return type(self) is Tabular

    def fingerprint(self) -> Hashable:
        return tuple((array.shape, array.tobytes()) for array in (*self.theta, *(self._outcomes or ())))

    def reset(self, key: Key) -> tuple[Index, Observation]:
        return _draw(jax.random.uniform(key, dtype=jnp.float32), self.theta.initial), jnp.int32(0)

    def step(self, key: Key, state: Index, action: Action, theta: Tables) -> Step[Index]:
        theta = jax.tree.map(jnp.asarray, theta)
        move_draw, observation_draw = jax.random.uniform(key, (2,), jnp.float32)
        after = _draw(move_draw, theta.transition[action, state])
        seen = _draw(observation_draw, theta.observation[action, after])
        cost = theta.cost[state, action]
        if self._outcomes is not None:
            is_own_cost = cost == look_up(self._outcomes.mean, state, action)
            cost = jnp.where(is_own_cost, self._outcomes.paid(action, state, after, seen), cost)
        return Step(after, seen, cost)

    def log_likelihood(self, observation: Observation, state: Index, action: Action, theta: Tables) -> jax.Array:
        return jnp.log(jnp.asarray(theta.observation)[action, state, observation])

    def tables(self, theta: Tables) -> Tables:
        return theta

    def observation_index(self, observation: Observation) -> jax.Array:
        return observation


def _draw(uniform: jax.Array, odds: jax.Array | np.ndarray) -> jax.Array:
    cumulative = jnp.cumsum(odds)
    return jnp.argmax((uniform * cumulative[-1] < cumulative) & (odds > 0)).astype(jnp.int32)
