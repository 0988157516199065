"""CARDIFF, the winner of the challenge: a forced opening, a fingerprint of the attacker, and a network for each."""

from os import PathLike
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from mobal_agents import JaxAgent, Task
from mobal_agents.problems.cage2 import Cage2Moves
from mobal_baselines import _commands, _policy
from mobal_baselines._fitting import require
from mobal_baselines._policy import Layers
from mobal_gym import Cage2, Model, Step, UsageError
from mobal_gym.cage2 import HOST_NAMES, OFFICIAL, State, Theta, Verb, action_number
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.types import Action, Key, Observation

_MOVES = Cage2Moves(Cage2())
DIRECT_ACTIONS, DECOY_HOSTS = _MOVES.direct_actions, _MOVES.decoy_hosts
"""The network's outputs are the direct actions, then "next decoy" for each of these."""
OPENING = np.array(
    [action_number(name) for name in ("DecoyFemitter User2", "DecoyTomcat User2", "DecoyHarakaSMPT Enterprise0")],
    np.int32,
)

_OWN_ORDER = {
    "Defender": ("HarakaSMPT", "Tomcat", "Apache", "Vsftpd"),
    "Op_Server0": ("HarakaSMPT", "Apache", "Tomcat", "Vsftpd"),
}
_DECOY_LISTS = [
    [action_number(f"Decoy{kind} {HOST_NAMES[host]}") for kind in _OWN_ORDER.get(HOST_NAMES[host], ())]
    or OFFICIAL.decoy_actions[host, : OFFICIAL.decoy_capacity[host]].tolist()
    for host in DECOY_HOSTS
]
_CAPACITY = np.array([len(actions) for actions in _DECOY_LISTS])
_NEXT_DECOY = np.array([each + each[:1] * (_CAPACITY.max() + 1 - len(each)) for each in _DECOY_LISTS], np.int32)
"""[host, decoys placed]. A full host repeats its first decoy."""
_WATCHED = np.array([host for host, name in enumerate(HOST_NAMES) if not name.startswith("Op_Host")])
_FINGERPRINTS = {"b_line": 2, "meander": 3}
"""The sum of the scan memory on the fourth observation."""
N_INPUTS, N_OUTPUTS = 4 * len(HOST_NAMES) + len(_WATCHED), len(DIRECT_ACTIONS) + len(DECOY_HOSTS)


def official_model(task: Task) -> Cage2:
    model = require(task, "cardiff", Cage2)
    if model.network.action_names != OFFICIAL.action_names:
        raise UsageError("cardiff is tied to the official network's hosts and actions; choose another agent")
    return model


class _Notes(NamedTuple):
    observation: Observation
    scans: jax.Array
    """2 for the host scanned last, 1 for those scanned before."""
    placed: jax.Array

    @classmethod
    def first(cls, observation: Observation) -> "_Notes":
        blank = cls(observation, jnp.zeros(len(_WATCHED), jnp.int32), jnp.zeros(len(DECOY_HOSTS), jnp.int32))
        return blank.after(jnp.int32(OFFICIAL.idle), observation)

    def after(self, action: Action, observation: Observation) -> "_Notes":
        activity, exploit = observation.reshape(-1, 4)[_WATCHED, :2].T
        scanned = (activity == 1) & (exploit == 0)
        scans = jnp.where(np.arange(len(_WATCHED)) == scanned.argmax(), 2, jnp.minimum(self.scans, 1))
        verb, here = (
            jnp.asarray(OFFICIAL.action_verbs)[action],
            jnp.asarray(OFFICIAL.action_hosts)[action] == DECOY_HOSTS,
        )
        placed = jnp.minimum(self.placed + (here & (verb == Verb.Decoy)), _CAPACITY) * ~(here & (verb == Verb.Restore))
        return _Notes(observation, jnp.where(scanned.any(), scans, self.scans), placed)

    def inputs(self) -> jax.Array:
        return jnp.concatenate([self.observation, self.scans]).astype(jnp.float32)

    def actions(self) -> jax.Array:
        return jnp.concatenate([DIRECT_ACTIONS, jnp.asarray(_NEXT_DECOY)[np.arange(len(DECOY_HOSTS)), self.placed]])

    def best_action(self, scores: jax.Array) -> jax.Array:
        """The top output, unless its host is full: then the best that is neither a full host nor a Restore."""
        full = jnp.concatenate([np.zeros(len(DIRECT_ACTIONS), bool), self.placed == _CAPACITY])
        restores = np.pad(OFFICIAL.action_verbs[DIRECT_ACTIONS] == Verb.Restore, (0, len(DECOY_HOSTS)))
        return self.actions()[jnp.where(full[scores.argmax()] & (full | restores), -jnp.inf, scores).argmax()]


class _Memory(NamedTuple):
    notes: _Notes
    step: jax.Array
    fingerprint: jax.Array


class Cardiff(JaxAgent[dict[str, Layers], _Memory]):
    """The winner of the CAGE-2 challenge: a fixed opening that identifies the attacker, and then a network for each.

    It plays only on the official network's hosts.

    Args:
        task: What the agent is told.
        weights: One file, or a folder with one for each attacker that the task allows. By default the shipped networks
            play. A file is a `policy.npz` from `mobal train cardiff`, or one of CardiffUni's `.pth` checkpoints, which
            need PyTorch. In a folder they are named after the attacker, such as `b_line.pth`, `meander.npz` or
            `meander/policy.npz`.

    Attributes:
        weight_files: The files that were loaded.
        training_seconds: How long their training took in all, where they record it.
    """

    batch_size = 500

    @with_standard_flags
    def __init__(
        self, task: Task, *, weights: str | PathLike[str] | None = None, _layers: Layers | None = None
    ) -> None:
        super().__init__(task)
        model = official_model(task)
        attackers = [name for name in _FINGERPRINTS if name in model.attackers]
        if _layers is not None:
            self.params = dict.fromkeys(attackers, _layers)
            return
        if weights is None:
            self.weight_files = _shipped(task, attackers)
        else:
            self.weight_files = [_locate(name, Path(weights), alone=len(attackers) == 1) for name in attackers]
        policies = [_read(path, task) for path in self.weight_files]
        self.training_seconds = sum(policy.record.get("training_seconds", 0) for policy in policies)
        self.params = jax.device_put({name: policy.layers for name, policy in zip(attackers, policies, strict=True)})

    def begin(self, params: dict[str, Layers], key: Key, observation: Observation) -> _Memory:
        return _Memory(_Notes.first(observation), jnp.int32(0), jnp.int32(0))

    def observe(
        self, params: dict[str, Layers], key: Key, memory: _Memory, action: Action, observation: Observation
    ) -> _Memory:
        notes, step = memory.notes.after(action, observation), memory.step + 1
        return _Memory(notes, step, jnp.where(step == len(OPENING), notes.scans.sum(), memory.fingerprint))

    def decide(self, params: dict[str, Layers], key: Key, memory: _Memory) -> tuple[_Memory, jax.Array]:
        action = jnp.int32(OFFICIAL.idle)
        for name, layers in params.items():
            best = memory.notes.best_action(_policy.forward(layers, memory.notes.inputs(), jax.nn.relu))
            action = jnp.where(memory.fingerprint == _FINGERPRINTS[name], best, action)
        return memory, jnp.where(memory.step < len(OPENING), jnp.asarray(OPENING)[memory.step], action)


def _shipped(task: Task, attackers: list[str]) -> list[Path]:
    found = [_policy.find_shipped("cardiff", task, attacker=name) for name in attackers]
    if None in found:
        raise UsageError(f"no cardiff policy ships for this task; {_how_to_train(task, attackers)}")
    return [path for path in found if path]


def _how_to_train(task: Task, attackers: list[str]) -> str:
    """A hidden attacker needs a network for each that it may be."""
    if len(official_model(task).attackers) == 1:
        return _commands.how_to_train("cardiff", task)
    flags = _commands.command_flags("ppo", task)  # Of a method that takes a hidden attacker.
    if flags is None or "attacker" not in flags:
        return (
            "in Python call `mobal_baselines.train('cardiff', mobal_agents.Task(model), 'DIR/ATTACKER')` with a model "
            f"of each of {' and '.join(attackers)}, and give the agent the option weights='DIR'"
        )
    commands = [f"`{_commands.command('cardiff', {**flags, 'attacker': name})} --out DIR/{name}`" for name in attackers]
    return f"run {' and '.join(commands)}, and pass `--agent cardiff --option weights=DIR`"


def _locate(attacker: str, path: Path, alone: bool) -> Path:
    if path.is_file() and alone:
        return path
    if path.is_dir():
        for file in sorted(path.iterdir()):
            is_named = file.stem.lower().replace("_", "") == attacker.replace("_", "")
            if is_named and file.suffix.lower() in (".npz", ".pth"):
                return file
        if (path / attacker / _policy.POLICY).is_file():
            return path / attacker / _policy.POLICY
    raise UsageError(f"no weights against {attacker} at {path}; give a folder with {attacker}.npz or {attacker}.pth")


def _read(path: Path, task: Task) -> _policy.Policy:
    if path.suffix.lower() != ".pth":
        return _policy.load(path, "cardiff", task, N_INPUTS, N_OUTPUTS)
    try:
        import torch
    except ImportError:
        raise UsageError(f"reading {path} needs PyTorch; install the train extra of mobal-gym") from None
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
        layers = [(stored[f"actor.{i}.weight"].numpy().T, stored[f"actor.{i}.bias"].numpy()) for i in (0, 2, 4)]
    except Exception as error:
        raise UsageError(
            f"cannot read {path} as plain weights ({type(error).__name__}); give a CardiffUni checkpoint"
        ) from None
    return _policy.Policy(_policy.check_layers(layers, N_INPUTS, N_OUTPUTS, path), {})


class CardiffView(Model[tuple[State, _Notes], Theta]):
    """CAGE-2 as CARDIFF's network meets it in training: after the opening, with its inputs and its outputs."""

    def __init__(self, model: Cage2) -> None:
        self.inner, self.theta = model, model.theta
        self.observation_space = spaces.Box(0, 2, (N_INPUTS,), np.float32)
        self.action_space = spaces.Discrete(N_OUTPUTS)

    def reset(self, key: Key) -> tuple[tuple[State, _Notes], Observation]:
        keys = jax.random.split(key, 1 + len(OPENING))
        state, observation = self.inner.reset(keys[0])
        (state, notes), _ = jax.lax.scan(
            lambda carry, drawn: (self._play(drawn[0], carry[0], carry[1], drawn[1], self.theta).state, None),
            (state, _Notes.first(observation)),
            (keys[1:], jnp.asarray(OPENING)),
        )
        return (state, notes), notes.inputs()

    def step(self, key: Key, state: tuple[State, _Notes], action: Action, theta: Theta) -> Step:
        return self._play(key, state[0], state[1], state[1].actions()[action], theta)

    def _play(self, key: Key, state: State, notes: _Notes, action: Action, theta: Theta) -> Step:
        state, observation, cost = self.inner.step(key, state, action, jnp.asarray(theta))
        notes = notes.after(action, observation)
        return Step((state, notes), notes.inputs(), cost)

    def log_likelihood(
        self, observation: Observation, state: tuple[State, _Notes], action: Action, theta: Theta
    ) -> jax.Array:
        return jnp.where(jnp.all(state[1].inputs() == observation), 0.0, -jnp.inf)
