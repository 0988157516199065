"""The three attackers: what each does next, and what it remembers of the result."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from mobal_gym._jit import choose, look_up
from mobal_gym.cage2._networks.actions import Move
from mobal_gym.cage2._networks.layout import Layout
from mobal_gym.cage2._networks.network import Role
from mobal_gym.cage2._networks.options import Attacker
from mobal_gym.cage2._twin.state import State
from mobal_gym.cage2.host_sets import NOBODY, HostSet, Number, has, lowest, only


class Intent(NamedTuple):
    """The attacker's next move, before its target is drawn."""

    move: Number
    """A `Move`."""
    targets: HostSet
    """The attacker picks uniformly from this set of hosts. A sweep names one host of its subnet."""


class Stage(IntEnum):
    """Where B-line is in its script. Most names give a `Move` and the `Role` of the host that it aims at."""

    SWEEP_USERS = 0
    SCAN_USER = 1
    EXPLOIT_USER = 2
    ESCALATE_USER = 3
    SCAN_GATE = 4
    EXPLOIT_GATE = 5
    ESCALATE_GATE = 6
    SWEEP_ENTERPRISE = 7
    SCAN_INNER = 8
    EXPLOIT_INNER = 9
    ESCALATE_INNER = 10
    SCAN_SERVER = 11
    EXPLOIT_SERVER = 12
    ESCALATE_SERVER = 13
    IMPACT = 14

    @property
    def move(self) -> Move:
        """The kind of move that B-line makes at this stage."""
        return _SCRIPT[self][0]

    @property
    def role(self) -> Role:
        """Which host on its path the move is aimed at."""
        return _SCRIPT[self][1]


_SCRIPT = (  # For each stage: the move, its target, and the stage to go back to if it fails.
    (Move.SWEEP, Role.USER, Stage.SWEEP_USERS),
    (Move.SCAN, Role.USER, Stage.SCAN_USER),
    (Move.EXPLOIT, Role.USER, Stage.EXPLOIT_USER),
    (Move.ESCALATE, Role.USER, Stage.EXPLOIT_USER),
    (Move.SCAN, Role.GATE, Stage.EXPLOIT_USER),
    (Move.EXPLOIT, Role.GATE, Stage.EXPLOIT_USER),
    (Move.ESCALATE, Role.GATE, Stage.EXPLOIT_GATE),
    (Move.SWEEP, Role.GATE, Stage.EXPLOIT_GATE),
    (Move.SCAN, Role.INNER, Stage.EXPLOIT_GATE),
    (Move.EXPLOIT, Role.INNER, Stage.EXPLOIT_GATE),
    (Move.ESCALATE, Role.INNER, Stage.EXPLOIT_INNER),
    (Move.SCAN, Role.SERVER, Stage.EXPLOIT_INNER),
    (Move.EXPLOIT, Role.SERVER, Stage.EXPLOIT_INNER),
    (Move.ESCALATE, Role.SERVER, Stage.EXPLOIT_SERVER),
    (Move.IMPACT, Role.SERVER, Stage.ESCALATE_SERVER),
)
_MOVE, _ROLE, _FALLBACK = np.array(_SCRIPT, np.uint32).T


def b_line_path(layout: Layout, state: State, role: ArrayLike) -> jax.Array:
    """The host in a role, on the path through `state.entry`. Only a fixed network's links can be moved."""
    if state.world is None or state.world.gates is None:
        return look_up(layout.b_line_paths, state.entry, role)
    servers = [host for host in range(layout.n_places) if layout.enterprise_servers >> host & 1]
    gate = look_up(np.array(servers, np.uint32), state.world.gates.get(state.entry))
    return jnp.where(role == Role.GATE, gate, look_up(layout.b_line_paths, state.entry, role))


class Script:
    """An attacker on one network. This one does nothing."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def intent(self, state: State) -> Intent:
        return Intent(np.uint32(Move.SLEEP), np.uint32(1) << self.layout.foothold)

    def learn(self, state: State, move: Number, host: Number, succeeded: jax.Array) -> State:
        return state


class BLine(Script):
    def intent(self, state: State) -> Intent:
        layout = self.layout
        undecided = jnp.where(state.stage == Stage.SWEEP_USERS, only(layout.foothold), layout.entry_hosts)
        on_path = only(b_line_path(layout, state, look_up(_ROLE, state.stage)))
        return Intent(look_up(_MOVE, state.stage), jnp.where(state.entry == layout.foothold, undecided, on_path))

    def learn(self, state: State, move: Number, host: Number, succeeded: jax.Array) -> State:
        stage = jnp.where(succeeded, jnp.minimum(state.stage + 1, int(Stage.IMPACT)), look_up(_FALLBACK, state.stage))
        # A scan that the firewall blocks succeeds with no ports. With none from earlier either, B-line starts over.
        lost = (stage == Stage.EXPLOIT_SERVER) & ~has(state.scanned, self.layout.target)
        return state._replace(
            stage=jnp.where(move == Move.SLEEP, state.stage, jnp.where(lost, np.uint32(Stage.SCAN_USER), stage)),
            entry=jnp.where((state.stage == Stage.SCAN_USER) & (move != Move.SLEEP), host, state.entry),
        )


class Meander(Script):
    def intent(self, state: State) -> Intent:
        unswept = state.subnets_found & ~state.subnets_swept
        intent = Intent(np.uint32(Move.EXPLOIT), state.found & ~state.exploited)
        for move, targets in (  # In rising priority.
            (Move.ESCALATE, (state.exploited | only(self.layout.foothold)) & ~state.escalated),
            (Move.SCAN, state.found & ~state.probed),
            (Move.SWEEP, only(lowest(look_up(self.layout.members, lowest(unswept))), unswept != 0)),
            (Move.IMPACT, state.escalated & only(self.layout.target)),
        ):
            intent = choose(targets != 0, Intent(np.uint32(move), targets), intent)
        return intent

    def learn(self, state: State, move: Number, host: Number, succeeded: jax.Array) -> State:
        subnet = look_up(self.layout.subnets, host)
        swept, escalated = (move == Move.SWEEP) & succeeded, (move == Move.ESCALATE) & succeeded
        # A failed exploit makes it doubt its deepest hosts; a failed escalation or impact, that host.
        operational, enterprise = self.layout.named_operational, self.layout.named_enterprise
        deepest = state.escalated & jnp.where(state.escalated & operational, operational, enterprise)
        doubted = jnp.where(move == Move.EXPLOIT, deepest, only(host, move >= Move.ESCALATE))
        kept = ~jnp.where(succeeded, NOBODY, doubted)
        linked = jnp.where(escalated, self._links_of(state, host), NOBODY)
        return state._replace(
            subnets_found=state.subnets_found | only(subnet, escalated),
            subnets_swept=state.subnets_swept | only(subnet, move == Move.SWEEP),
            found=state.found | jnp.where(swept, look_up(self.layout.members, subnet), linked),
            probed=state.probed | only(host, move == Move.SCAN),
            exploited=(state.exploited | only(host, (move == Move.EXPLOIT) & succeeded)) & kept,
            escalated=(state.escalated | only(host, escalated)) & kept,
        )

    def _links_of(self, state: State, host: Number) -> jax.Array:
        linked = look_up(self.layout.links, host)
        if state.world is None or state.world.gates is None:
            return linked
        gate = b_line_path(self.layout, state._replace(entry=host), Role.GATE)
        usual = look_up(self.layout.b_line_paths, host, Role.GATE)
        return jnp.where(
            has(self.layout.entry_hosts, host) & (gate != usual), linked & ~only(usual) | only(gate), linked
        )


_SCRIPTS = {Attacker.b_line: BLine, Attacker.meander: Meander, Attacker.sleep: Script}


class OneOf(Script):
    """Whichever of some attackers the state names. Only those are compiled."""

    def __init__(self, layout: Layout, among: Iterable[Attacker]) -> None:
        (_, self._first), *self._others = [(attacker, _SCRIPTS[attacker](layout)) for attacker in among]

    def intent(self, state: State) -> Intent:
        intent = self._first.intent(state)
        for attacker, script in self._others:
            intent = choose(state.attacker == attacker, script.intent(state), intent)
        return intent

    def learn(self, state: State, move: Number, host: Number, succeeded: jax.Array) -> State:
        after = self._first.learn(state, move, host, succeeded)
        for attacker, script in self._others:
            after = choose(state.attacker == attacker, script.learn(state, move, host, succeeded), after)
        return after
