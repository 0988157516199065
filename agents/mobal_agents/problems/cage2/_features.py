"""Features of a CAGE-2 state: a table's index against B-line, a vector against Meander."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._guide import TableFeatures, VectorFeatures
from mobal_gym import Cage2
from mobal_gym.cage2._actions import MAX_DECOYS
from mobal_gym.cage2._attackers import B_LINE_SCRIPT, PATH, Attacker, Move, Role, Stage, choose, intent
from mobal_gym.cage2._network import ENTERPRISE_SERVERS, ENTRY_HOSTS, FOOTHOLD, MAIL, NETWORK, Host, Subnet
from mobal_gym.cage2._state import NOBODY, DecoySets, State, bit, count, has, look_up

_OPENING_MOVES = 2
"""The defender moves twice before B-line scans its user host, so no more decoys than that can count there."""
_GRIPS = 3
"""Before an escalation: no shell, one that Remove ends, one that lasts. At the impact: no shell, root, an outage."""
_OPENING_HOSTS = (*ENTRY_HOSTS, *ENTERPRISE_SERVERS)


def counted_decoys(state: State, host: Any, rules: str) -> jax.Array:
    """The decoys that the attacker will know of after its next scan of `host`."""
    running = state.decoys.get(host)
    return running | state.scanned_decoys.get(host) if rules == "leaderboard" else running


def _capacity(host: int) -> int:
    return len(NETWORK[Host(host)].machine.decoys)


def _first(decoys: Any) -> jax.Array:
    """The set of the first so many decoys."""
    return bit(decoys) - 1


def _join(digits: list[Any], radices: list[Any]) -> jax.Array:
    number = jnp.int32(0)
    for digit, radix in zip(digits, radices, strict=True):
        number = number * radix + jnp.minimum(jnp.asarray(digit).astype(jnp.int32), radix - 1)
    return number


def _split(number: jax.Array, radices: list[Any]) -> list[jax.Array]:
    digits = []
    for radix in reversed(radices):
        number, digit = jnp.divmod(number, radix)
        digits.append(digit.astype(jnp.uint32))
    return digits[::-1]


class _Block(NamedTuple):
    entry: Any
    user_decoys: Any
    mail_states: Any
    gate_pairs: Any


class BLineFeatures(TableFeatures):
    """B-line's stage, its access on its path, and the decoys on the path as counts: those running and those scanned.

    There is a block for each entry host and number of decoys scanned there, and a last one for the opening.
    Op_Server0's decoys, and that a Restore makes it immune to impact, are left out: both only make it safer, and a
    sound defence seldom lets B-line get that far.
    """

    def __init__(self, model: Cage2) -> None:
        self.model: Cage2 = model
        accumulate = model.rules == "leaderboard"
        counts = range(MAX_DECOYS + 1)
        # Ordered so that a host with fewer decoys uses a prefix of the list.
        pairs = sorted(((seen, on) for seen in counts for on in counts if on >= seen or not accumulate), key=max)
        phases = [
            (stage, grip)
            for stage in Stage
            for grip in range(_GRIPS if B_LINE_SCRIPT[stage][0] >= Move.ESCALATE else stage > Stage.SWEEP_USERS)
        ]
        self._pairs, self._phases = np.array(pairs, np.uint32), np.array(phases, np.uint32)
        self._pair_number, self._phase_number = (
            np.zeros((len(counts),) * 2, np.int32),
            np.zeros((len(Stage), _GRIPS), np.int32),
        )
        self._pair_number[*self._pairs.T] = range(len(pairs))
        self._phase_number[*self._phases.T] = range(len(phases))
        self._phase_number = np.maximum.accumulate(self._phase_number, axis=1)
        self._role = np.array([role for _, role, _ in B_LINE_SCRIPT])

        def pairs_on(host: int) -> int:
            return sum(max(pair) <= _capacity(host) for pair in pairs)

        blocks = [
            _Block(
                host,
                decoys,
                1 + (accumulate and MAIL in NETWORK[host].machine.services),
                pairs_on(PATH[host, Role.GATE]),
            )
            for host in ENTRY_HOSTS
            for decoys in range(min(_capacity(host), _OPENING_MOVES) + 1)
        ]
        self._blocks = np.array(blocks, np.int32)
        self._block_number = np.zeros((len(Host), len(counts)), np.int32)
        for number, block in enumerate(blocks):
            self._block_number[block.entry, block.user_decoys :] = number
        self._inner_pairs = pairs_on(Host.Enterprise2)
        self._opening_radices = [_OPENING_MOVES, *(min(_capacity(host), _OPENING_MOVES) + 1 for host in _OPENING_HOSTS)]
        sizes = [*(self._radices(block) for block in blocks), self._opening_radices]
        self.block_sizes = tuple(int(np.prod(radices)) for radices in sizes)
        self._starts = np.cumsum([0, *self.block_sizes[:-1]], dtype=np.int32)

    def _radices(self, block: _Block) -> list[Any]:
        return [len(self._phases), 2, 2, 2, block.mail_states, block.gate_pairs, self._inner_pairs]

    def _block(self, number: jax.Array) -> _Block:
        return _Block(*(look_up(column, number) for column in self._blocks.T))

    def _pair(self, state: State, host: Any) -> jax.Array:
        counted = counted_decoys(state, host, self.model.rules)
        return look_up(self._pair_number, count(state.scanned_decoys.get(host)), count(counted))

    def index(self, state: State) -> jax.Array:
        user, gate, inner = state.entry, look_up(PATH[:, Role.GATE], state.entry), Host.Enterprise2
        target = look_up(PATH, user, look_up(self._role, state.stage))
        second = jnp.where(state.stage == Stage.IMPACT, state.outage != 0, has(state.lasting, target))
        phase = look_up(self._phase_number, state.stage, has(state.shell, target) * (1 + second))
        number = look_up(self._block_number, user, count(state.scanned_decoys.get(user)))
        digits = [phase, *(has(state.root, host) for host in (user, gate, inner)), has(state.restored, user)]
        digits += [self._pair(state, gate), self._pair(state, inner)]
        inside = look_up(self._starts, number) + _join(digits, self._radices(self._block(number)))
        opening = _join(
            [state.stage, *(count(state.decoys.get(host)) for host in _OPENING_HOSTS)], self._opening_radices
        )
        return jnp.where(state.entry == 0, self._starts[-1] + opening, inside)

    def state(self, index: jax.Array) -> State:
        return choose(index >= self._starts[-1], self._opening(index - self._starts[-1]), self._under_way(index))

    def _opening(self, index: jax.Array) -> State:
        stage, *placed = _split(index, self._opening_radices)
        decoys = DecoySets()
        for host, number in zip(_OPENING_HOSTS, placed, strict=True):
            decoys = decoys.put(host, _first(number))
        return State(decoys=decoys, stage=stage, attacker=np.uint32(Attacker.b_line))

    def _under_way(self, index: jax.Array) -> State:
        number = jnp.sum(index >= self._starts[1:-1])
        block = self._block(number)
        phase, *held, restored, gate_pair, inner_pair = _split(
            index - look_up(self._starts, number), self._radices(block)
        )
        stage, grip = look_up(self._phases, phase)
        path = look_up(PATH, block.entry)
        user, gate, inner, server = path
        target = path[look_up(self._role, stage)]
        impact = stage == Stage.IMPACT
        root = (
            bit(FOOTHOLD)
            | bit(user, held[0])
            | bit(gate, held[1])
            | bit(inner, held[2])
            | bit(server, impact & (grip > 0))
        )
        running = scanned = DecoySets().put(user, _first(block.user_decoys))
        for host, pair in ((gate, gate_pair), (inner, inner_pair)):
            seen, on = look_up(self._pairs, pair)
            scanned, running = scanned.put(host, _first(seen)), running.put(host, _first(on))
        return State(
            decoys=running,
            shell=root | bit(target, grip > 0),
            lasting=root | bit(target, grip > 1),
            root=root,
            restored=bit(user, restored),
            outage=(impact & (grip > 1)).astype(jnp.uint32),
            scanned=bit(user) | bit(gate) | bit(inner) | bit(server, stage > Stage.SCAN_SERVER),
            scanned_decoys=scanned,
            attacker=np.uint32(Attacker.b_line),
            stage=stage,
            entry=user,
        )


class MeanderFeatures(VectorFeatures):
    """For each host that matters: Meander's progress and access there, and the odds that an exploit of it works."""

    _HOSTS = np.array([*ENTERPRISE_SERVERS, Host.Op_Server0, *ENTRY_HOSTS], np.uint32)

    def __init__(self, model: Cage2) -> None:
        self.model: Cage2 = model

    def vector(self, state: State, theta: Any) -> jax.Array:
        hosts = self._HOSTS
        move, _ = intent((Attacker.meander,), state)
        candidates = state.found & ~state.exploited
        # Meander scans a host once: before that its running decoys count, and afterwards only those it saw.
        decoys = jnp.where(has(state.probed, hosts), state.scanned_decoys.get(hosts), state.decoys.get(hosts))
        odds = look_up(theta, hosts, decoys)
        share = 1 / jnp.maximum(count(candidates), 1).astype(jnp.float32)
        mail_broken = state.restored if self.model.rules == "leaderboard" else NOBODY
        pending = state.exploited & ~state.escalated
        sets = [state.found, state.probed, pending, state.escalated, state.root, state.shell & ~state.root]
        sets.append(state.lasting & ~state.root)
        single = [
            *(move == each for each in (Move.SWEEP, Move.SCAN, Move.EXPLOIT, Move.ESCALATE, Move.IMPACT)),
            has(mail_broken, Host.User3),
            has(mail_broken, Host.User4),
            has(state.restored, Host.Op_Server0),
            has(state.scanned, Host.Op_Server0),
            has(state.probed, FOOTHOLD),
            has(state.escalated, FOOTHOLD),
            has(state.exploited, FOOTHOLD),
            has(state.subnets_found, Subnet.Enterprise),
            has(state.probed, Host.Defender),
            state.outage,
            share,
        ]
        parts = [*(has(each, hosts) for each in sets), odds, 3 * odds * share * has(candidates, hosts)]
        parts.append(jnp.stack([each.astype(jnp.float32) for each in single]))
        return jnp.concatenate([part.astype(jnp.float32) for part in parts])
