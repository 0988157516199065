"""From a cell to the true environment, and to the `Task` that says what an agent may know of it."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np

from mobal_agents import Task
from mobal_bench._inputs import imports
from mobal_bench._tasks.cell import ENVS, Cell
from mobal_gym import Cage2, Model, ModelEnv, Recovery, RenderedEnv, Tabular, UsageError
from mobal_gym._registry import cage2
from mobal_gym.cage2 import ATTACKERS
from mobal_gym.cage2._variants import VARIANTS
from mobal_gym.checks import one_of
from mobal_gym.tabular import MAX_ENTRIES

PAPER_CONJECTURES = np.array([0, 0.5, 1], np.float32)
ASSUMED_THETA = 0.5
_ARRAYS = ("transition", "observation", "cost", "initial")


@dataclass(frozen=True)
class Problem:
    """A user's own POMDP, for the harness and `make_agent`.

    Attributes:
        model: The true model.
        conjectures: For the misspecified scenario, models of the same class and size with other thetas. MOBAL learns
            among them; agents that use a single model get the first.
    """

    model: Model
    conjectures: Sequence[Model] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise UsageError(f"model is a {type(self.model).__name__}; give a mobal_gym.Model, such as Tabular(...)")
        if self.conjectures and isinstance(self.model, Cage2):
            raise UsageError("CAGE-2's conjectures are per entry of theta; use env cage2 and the conjectures option")
        for number, other in enumerate(self.conjectures):
            if type(other) is not type(self.model) or _structure(other) != _structure(self.model):
                raise UsageError(
                    f"conjectures[{number}] differs from the model in class, size or graph; change only theta"
                )

    def task(self, scenario: str = "known") -> Task:
        """What an agent is told."""
        if one_of("scenario", scenario, ("known", "misspecified")) == "known":
            if isinstance(self.model, Cage2):
                attackers = self.model.attackers
                return Task(self.model, None, "cage2", self.model.rules, attackers[0] if len(attackers) == 1 else None)
            return Task(self.model)
        if not self.conjectures:
            raise UsageError("the problem has no conjectures; add some, or use scenario known")
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(each.theta for each in self.conjectures))
        return Task(self.conjectures[0], stacked)


def _structure(model: Model) -> Any:
    links = np.stack(model.graph.nonzero()).tobytes() if isinstance(model, Recovery) else None
    return jax.tree.map(np.shape, model.theta), model.observation_space, model.action_space, links


def _read_arrays(path: str) -> Problem:
    names = [*_ARRAYS, *(f"conjectured_{name}" for name in _ARRAYS)]
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > 8 * MAX_ENTRIES:
                raise ValueError(f"it unpacks to over {8 * MAX_ENTRIES:,} bytes")
        with np.load(path, allow_pickle=False) as stored:
            arrays = {name.lower(): array for name, array in stored.items()}
    except Exception as error:
        raise UsageError(f"cannot read {path} ({error}); save the arrays with numpy.savez") from None
    for name in arrays:
        one_of(f"array in {path}:", name, names)
    for name in _ARRAYS[:3]:
        if name not in arrays:
            raise UsageError(f"{path} has no array {name!r}; save transition, observation and cost")
    truth = {name: arrays.get(name) for name in _ARRAYS}
    varied = {name: np.atleast_1d(arrays[f"conjectured_{name}"]) for name in _ARRAYS if f"conjectured_{name}" in arrays}
    if len({len(stack) for stack in varied.values()}) > 1:
        raise UsageError(f"the conjectured arrays in {path} differ in length; give each one row for each conjecture")
    model, conjectures = Tabular(**truth), []
    for number, rows in enumerate(zip(*varied.values(), strict=True)):
        try:
            conjectures.append(Tabular(**truth | dict(zip(varied, rows, strict=True))))
        except UsageError as error:
            raise UsageError(f"conjecture {number}: {error}") from None
    return Problem(model, conjectures)


@cache
def _problem(env: str) -> Problem:
    if env.lower().endswith(".npz"):
        return _read_arrays(env)
    try:
        made = imports.load(env)()
    except UsageError:
        raise
    except Exception as error:
        raise UsageError(
            f"{env} {imports.describe(error)}; give a function of no arguments that returns a model"
        ) from error
    return made if isinstance(made, Problem) else Problem(made)


def _built_in(cell: Cell, attacker: Any, theta: Any) -> Model:
    if cell.env == "recovery":
        assert cell.components is not None
        return Recovery(cell.components, theta, cell.topology)
    assert cell.rules is not None
    return VARIANTS[attacker](cell.rules, theta) if attacker in VARIANTS else Cage2(attacker, cell.rules, theta)


def _true_theta(cell: Cell) -> Any:
    return cell.p_attack if cell.env == "recovery" else cell.theta


def true_model(cell: Cell) -> Model:
    if cell.env in ENVS:
        return _built_in(cell, cell.attacker, _true_theta(cell))
    return _problem(cell.env).model


def make_env(cell: Cell) -> RenderedEnv:
    """It has no time limit: the caller counts the steps."""
    if cell.backend == "cyborg":
        return cage2(str(cell.attacker), str(cell.rules), "cyborg")
    return ModelEnv(true_model(cell))


def make_task(cell: Cell) -> Task:
    if cell.env not in ENVS:
        return _problem(cell.env).task(cell.scenario)
    known = cell.scenario == "known"
    model = _built_in(
        cell, ATTACKERS if cell.hide_attacker else cell.attacker, _true_theta(cell) if known else ASSUMED_THETA
    )
    conjectures = None if known else PAPER_CONJECTURES.copy()
    return Task(model, conjectures, cell.env, cell.rules, None if cell.hide_attacker else cell.attacker)
