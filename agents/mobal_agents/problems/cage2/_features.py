"""Features of a CAGE-2 state: a table's index against B-line, a vector against Meander."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from mobal_agents._guide import TableFeatures, VectorFeatures
from mobal_agents.problems.cage2._moves import defended_hosts
from mobal_gym import Cage2
from mobal_gym.cage2 import Move, PerHost, Role, Stage, State, Theta
from mobal_gym.cage2.host_sets import NOBODY, count, has, only
from mobal_gym.jax_tools import choose, look_up

_OPENING_MOVES = 2
"""The defender moves twice before B-line scans its user host, so no more decoys than that can count there."""
_GRIPS = 3
"""Before an escalation: no shell, one that Remove ends, one that lasts. At the impact: no shell, root, an outage."""


def counted_decoys(state: State, host: ArrayLike, rules: str) -> jax.Array:
    """The decoys that the attacker will know of after its next scan of `host`."""
    running = state.decoys.get(host)
    return running | state.scanned_decoys.get(host) if rules == "leaderboard" else running


def _first(decoys: ArrayLike) -> jax.Array:
    """The set of the first so many decoys."""
    return only(decoys) - 1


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


class BLineFeatures(TableFeatures[State]):
    """B-line's stage, its access on its path, and the decoys on the path as counts: those running and those scanned.

    There is a block for each entry host and number of decoys scanned there, and a last one for the opening.
    Op_Server0's decoys, and that a Restore makes it immune to impact, are left out: both only make it safer, and a
    sound defence seldom lets B-line get that far.
    """

    def __init__(self, model: Cage2) -> None:
        self.model: Cage2 = model
        self.network = network = model.network
        capacity, self._paths = network.decoy_capacity.tolist(), network.b_line_paths
        self._opening_hosts = (*network.entry_hosts, *network.enterprise_servers)
        accumulate = model.rules == "leaderboard"
        counts = range(network.decoy_actions.shape[1] + 1)
        # Ordered so that a host with fewer decoys uses a prefix of the list.
        pairs = sorted(((seen, on) for seen in counts for on in counts if on >= seen or not accumulate), key=max)
        phases = [
            (stage, grip)
            for stage in Stage
            for grip in range(_GRIPS if stage.move >= Move.ESCALATE else stage > Stage.SWEEP_USERS)
        ]
        self._pairs, self._phases = np.array(pairs, np.uint32), np.array(phases, np.uint32)
        self._pair_number, self._phase_number = (
            np.zeros((len(counts),) * 2, np.int32),
            np.zeros((len(Stage), _GRIPS), np.int32),
        )
        self._pair_number[*self._pairs.T] = range(len(pairs))
        self._phase_number[*self._phases.T] = range(len(phases))
        self._phase_number = np.maximum.accumulate(self._phase_number, axis=1)
        self._role = np.array([stage.role for stage in Stage])

        def pairs_on(host: int) -> int:
            return sum(max(pair) <= capacity[host] for pair in pairs)

        blocks = [
            _Block(
                host,
                decoys,
                1 + (accumulate and bool(network.runs_mail[host])),
                pairs_on(self._paths[host, Role.GATE]),
            )
            for host in network.entry_hosts
            for decoys in range(min(capacity[host], _OPENING_MOVES) + 1)
        ]
        self._blocks = np.array(blocks, np.int32)
        self._block_number = np.zeros((network.n_hosts, len(counts)), np.int32)
        for number, block in enumerate(blocks):
            self._block_number[block.entry, block.user_decoys :] = number
        self._inner_pairs = max(pairs_on(self._paths[host, Role.INNER]) for host in network.entry_hosts)
        self._opening_radices = [
            _OPENING_MOVES,
            *(min(capacity[host], _OPENING_MOVES) + 1 for host in self._opening_hosts),
        ]
        sizes = [*(self._radices(block) for block in blocks), self._opening_radices]
        self.block_sizes = tuple(int(np.prod(radices)) for radices in sizes)
        self._starts = np.cumsum([0, *self.block_sizes[:-1]], dtype=np.int32)

    def _radices(self, block: _Block) -> list[Any]:
        return [len(self._phases), 2, 2, 2, block.mail_states, block.gate_pairs, self._inner_pairs]

    def _block(self, number: jax.Array) -> _Block:
        return _Block(*(look_up(column, number) for column in self._blocks.T))

    def _pair(self, state: State, host: ArrayLike) -> jax.Array:
        counted = counted_decoys(state, host, self.model.rules)
        return look_up(self._pair_number, count(state.scanned_decoys.get(host)), count(counted))

    def index(self, state: State) -> jax.Array:
        user = state.entry
        gate, inner = (look_up(self._paths[:, role], user) for role in (Role.GATE, Role.INNER))
        target = look_up(self._paths, user, look_up(self._role, state.stage))
        second = jnp.where(state.stage == Stage.IMPACT, state.outage != 0, has(state.lasting, target))
        phase = look_up(self._phase_number, state.stage, has(state.shell, target) * (1 + second))
        number = look_up(self._block_number, user, count(state.scanned_decoys.get(user)))
        digits = [phase, *(has(state.root, host) for host in (user, gate, inner)), has(state.restored, user)]
        digits += [self._pair(state, gate), self._pair(state, inner)]
        inside = look_up(self._starts, number) + _join(digits, self._radices(self._block(number)))
        opening = _join(
            [state.stage, *(count(state.decoys.get(host)) for host in self._opening_hosts)], self._opening_radices
        )
        return jnp.where(state.entry == self.network.foothold, self._starts[-1] + opening, inside)

    def state(self, index: jax.Array) -> State:
        return choose(index >= self._starts[-1], self._opening(index - self._starts[-1]), self._under_way(index))

    def _opening(self, index: jax.Array) -> State:
        stage, *placed = _split(index, self._opening_radices)
        decoys = PerHost.zeros(self.network.n_hosts)
        for host, number in zip(self._opening_hosts, placed, strict=True):
            decoys = decoys.put(host, _first(number))
        return self.model.first_state()._replace(decoys=decoys, stage=stage)

    def _under_way(self, index: jax.Array) -> State:
        number = jnp.sum(index >= self._starts[1:-1])
        block = self._block(number)
        phase, *held, restored, gate_pair, inner_pair = _split(
            index - look_up(self._starts, number), self._radices(block)
        )
        stage, grip = look_up(self._phases, phase)
        path = look_up(self._paths, block.entry)
        user, gate, inner, server = path
        target = path[look_up(self._role, stage)]
        impact = stage == Stage.IMPACT
        root = (
            only(self.network.foothold)
            | only(user, held[0])
            | only(gate, held[1])
            | only(inner, held[2])
            | only(server, impact & (grip > 0))
        )
        running = scanned = PerHost.zeros(self.network.n_hosts).put(user, _first(block.user_decoys))
        for host, pair in ((gate, gate_pair), (inner, inner_pair)):
            seen, on = look_up(self._pairs, pair)
            scanned, running = scanned.put(host, _first(seen)), running.put(host, _first(on))
        return self.model.first_state()._replace(
            decoys=running,
            shell=root | only(target, grip > 0),
            lasting=root | only(target, grip > 1),
            root=root,
            restored=only(user, restored),
            outage=(impact & (grip > 1)).astype(jnp.uint32),
            scanned=only(user) | only(gate) | only(inner) | only(server, stage > Stage.SCAN_SERVER),
            scanned_decoys=scanned,
            stage=stage,
            entry=user,
        )


class MeanderFeatures(VectorFeatures[State]):
    """For each host that matters: Meander's progress and access there, and the odds that an exploit of it works."""

    def __init__(self, model: Cage2) -> None:
        self.model: Cage2 = model

    def vector(self, state: State, theta: Theta) -> jax.Array:
        network = self.model.network
        hosts = np.array(defended_hosts(network), np.uint32)
        move, _ = self.model.intent(state)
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
            *(has(mail_broken, host) for host in np.flatnonzero(network.runs_mail)),
            has(state.restored, network.target),
            has(state.scanned, network.target),
            has(state.probed, network.foothold),
            has(state.escalated, network.foothold),
            has(state.exploited, network.foothold),
            has(state.subnets_found, network.subnets[network.enterprise_servers[0]]),
            *(has(state.probed, host) for host in np.flatnonzero(~network.exploitable)),
            state.outage,
            share,
        ]
        parts = [*(has(each, hosts) for each in sets), odds, 3 * odds * share * has(candidates, hosts)]
        parts.append(jnp.stack([each.astype(jnp.float32) for each in single]))
        return jnp.concatenate([part.astype(jnp.float32) for part in parts])
