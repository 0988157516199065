"""The three attackers: what each does next, and what it remembers of the result."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym.cage2._network import ENTERPRISE_SERVERS, ENTRY_HOSTS, FOOTHOLD, NETWORK, Host, Subnet
from mobal_gym.cage2._state import NOBODY, State, bit, has, look_up, lowest, mask


class Attacker(IntEnum):
    b_line = 0
    meander = 1
    sleep = 2


class Move(IntEnum):
    SLEEP = 0
    SWEEP = 1
    SCAN = 2
    EXPLOIT = 3
    ESCALATE = 4
    IMPACT = 5


class Intent(NamedTuple):
    move: Any
    targets: Any
    """The attacker picks uniformly from this set of hosts. A sweep names one host of its subnet."""


class Stage(IntEnum):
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


class Role(IntEnum):
    """The four hosts on B-line's path. The gate is the enterprise server that the user host links to."""

    USER = 0
    GATE = 1
    INNER = 2
    SERVER = 3


B_LINE_SCRIPT = (  # For each stage: the move, its target, and the stage to go back to if it fails.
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
_MOVE, _ROLE, _FALLBACK = np.array(B_LINE_SCRIPT, np.uint32).T
PATH = np.array([[host, NETWORK[host].link or 0, Host.Enterprise2, Host.Op_Server0] for host in Host], np.uint32)
"""[entry host, role]."""

SUBNET = np.array([NETWORK[host].subnet for host in Host], np.uint32)
MEMBERS = np.array([mask(host for host in Host if NETWORK[host].subnet == net) for net in Subnet])
ENTERPRISE = mask(ENTERPRISE_SERVERS)
OPERATIONAL = MEMBERS[Subnet.Operational]
_LINKED = np.array([mask([] if (link := NETWORK[host].link) is None else [link]) for host in Host])


def _b_line_intent(state: State) -> Intent:
    undecided = jnp.where(state.stage == Stage.SWEEP_USERS, bit(FOOTHOLD), mask(ENTRY_HOSTS))
    on_path = bit(look_up(PATH, state.entry, look_up(_ROLE, state.stage)))
    return Intent(look_up(_MOVE, state.stage), jnp.where(state.entry == 0, undecided, on_path))


def _b_line_learn(state: State, move: jax.Array, host: jax.Array, succeeded: jax.Array) -> State:
    stage = jnp.where(succeeded, jnp.minimum(state.stage + 1, int(Stage.IMPACT)), look_up(_FALLBACK, state.stage))
    # A scan that the firewall blocks succeeds with no ports. With none from earlier either, B-line starts over.
    lost = (stage == Stage.EXPLOIT_SERVER) & ~has(state.scanned, Host.Op_Server0)
    return state._replace(
        stage=jnp.where(lost, np.uint32(Stage.SCAN_USER), stage),
        entry=jnp.where(state.stage == Stage.SCAN_USER, host, state.entry),
    )


def _meander_intent(state: State) -> Intent:
    unswept = state.subnets_found & ~state.subnets_swept
    intent = Intent(np.uint32(Move.EXPLOIT), state.found & ~state.exploited)
    for move, targets in (  # In rising priority.
        (Move.ESCALATE, (state.exploited | bit(FOOTHOLD)) & ~state.escalated),
        (Move.SCAN, state.found & ~state.probed),
        (Move.SWEEP, bit(lowest(look_up(MEMBERS, lowest(unswept))), unswept != 0)),
        (Move.IMPACT, state.escalated & bit(Host.Op_Server0)),
    ):
        intent = choose(targets != 0, Intent(np.uint32(move), targets), intent)
    return intent


def _meander_learn(state: State, move: jax.Array, host: jax.Array, succeeded: jax.Array) -> State:
    subnet = look_up(SUBNET, host)
    swept, escalated = (move == Move.SWEEP) & succeeded, (move == Move.ESCALATE) & succeeded
    # A failed exploit makes it doubt its deepest subnet; a failed escalation or impact, that host.
    deepest = state.escalated & jnp.where(state.escalated & OPERATIONAL, OPERATIONAL, ENTERPRISE)
    doubted = jnp.where(move == Move.EXPLOIT, deepest, bit(host, move >= Move.ESCALATE))
    kept = ~jnp.where(succeeded, NOBODY, doubted)
    revealed = jnp.where(swept, look_up(MEMBERS, subnet), jnp.where(escalated, look_up(_LINKED, host), NOBODY))
    return state._replace(
        subnets_found=state.subnets_found | bit(subnet, escalated),
        subnets_swept=state.subnets_swept | bit(subnet, move == Move.SWEEP),
        found=state.found | revealed,
        probed=state.probed | bit(host, move == Move.SCAN),
        exploited=(state.exploited | bit(host, (move == Move.EXPLOIT) & succeeded)) & kept,
        escalated=(state.escalated | bit(host, escalated)) & kept,
    )


IDLE = Intent(np.uint32(Move.SLEEP), mask([FOOTHOLD]))
_INTENT: dict[Attacker, Callable[..., Any]] = {
    Attacker.b_line: _b_line_intent,
    Attacker.meander: _meander_intent,
    Attacker.sleep: lambda state: IDLE,
}
_LEARN: dict[Attacker, Callable[..., Any]] = {
    Attacker.b_line: _b_line_learn,
    Attacker.meander: _meander_learn,
    Attacker.sleep: lambda state, *result: state,
}


def choose(condition: jax.Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def _dispatch(
    methods: dict[Attacker, Callable[..., Any]], among: tuple[Attacker, ...], state: State, *rest: Any
) -> Any:
    result = methods[among[0]](state, *rest)
    for attacker in among[1:]:
        result = choose(state.attacker == attacker, methods[attacker](state, *rest), result)
    return result


def intent(among: tuple[Attacker, ...], state: State) -> Intent:
    """The next move of `state.attacker`, which is one of `among`."""
    return _dispatch(_INTENT, among, state)


def learn(among: tuple[Attacker, ...], state: State, move: jax.Array, host: jax.Array, succeeded: jax.Array) -> State:
    return _dispatch(_LEARN, among, state, move, host, succeeded)
