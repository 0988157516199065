"""Features of a CAGE-2 state against B-line: an index into a table."""

import itertools
import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from mobal_agents._advising.guide import TableFeatures
from mobal_agents.problems.cage2._features import shipped_blocks
from mobal_agents.problems.cage2._moves import counted_decoys, decoy_to_place, first_decoys
from mobal_gym import Cage2
from mobal_gym.cage2 import RULES, Effect, Move, PerHost, Role, Stage, State, Verb, World
from mobal_gym.cage2.host_sets import Number, count, has, only
from mobal_gym.jax_tools import choose, look_up
from mobal_gym.types import Index

_MOST_USER_DECOYS = 2
"""The defender moves twice before a prompt B-line scans its user host. Further decoys there would add little."""
_GRIPS = 3
"""Before an escalation: no shell, one that Remove ends, one that lasts. At the impact: no shell, root, an outage."""
_PHASES = np.array(
    [(stage, grip) for stage in list(Stage)[1:] for grip in range(_GRIPS if stage.move >= Move.ESCALATE else 1)],
    np.uint32,
)
_ROLES = np.array([stage.role for stage in Stage])
_HELD = (Role.USER, Role.GATE, Role.INNER)


def _join(digits: Sequence[ArrayLike], radices: Sequence[jax.Array | int]) -> Index:
    number = jnp.int32(0)
    for digit, radix in zip(digits, radices, strict=True):
        number = number * radix + jnp.minimum(jnp.asarray(digit).astype(jnp.int32), radix - 1)
    return number


def _split(number: Index, radices: Sequence[jax.Array | int]) -> list[Number]:
    digits: list[Number] = []
    for radix in reversed(radices):
        number, digit = jnp.divmod(number, radix)
        digits.append(digit.astype(jnp.uint32))
    return digits[::-1]


class _Block(NamedTuple):
    """What stays the same from B-line's first scan on, and the sizes that follow from it."""

    taste: Number
    rules: Number
    entry: Number
    gate: Number
    """A place in `enterprise_servers`."""
    user_decoys: Number
    mail_states: jax.Array
    gate_decoys: jax.Array
    inner_decoys: jax.Array


def _n_pairs(rules: Number, most: jax.Array) -> jax.Array:
    """Of counts of decoys scanned and counted. Where ports add up, the second is never the smaller."""
    return (most + 1) * (most + 1) - (rules == RULES.index("leaderboard")) * (most * (most + 1) // 2)


class BLineFeatures(TableFeatures[State]):
    """B-line's stage, its access on its path, and the decoys on the path as counts: those running and those scanned.

    There is a block for each kind of entry host and number of decoys scanned there, so the table does not grow with
    the network. Given `worlds`, pairs of a taste and a rule set, there is one for each of those and each gate too.
    If theta is not learnt, `pool_gates` lets the gates of one kind share their blocks.

    The target's decoys, and that a Restore makes it immune to impact, are left out: both only make it safer, and a
    sound defence seldom lets B-line get that far.
    """

    n_controls = 1 + 2 + 2 * len(Role)

    def __init__(
        self,
        model: Cage2,
        worlds: Sequence[tuple[int, int]] = (),
        gates: Sequence[int] = (),
        most_decoys: int = 4,
        pool_gates: bool = False,
    ) -> None:
        self.model: Cage2 = model
        self.network, self._in_worlds = model.network, bool(worlds)
        self._capacity = np.minimum(self.network.decoy_capacity, most_decoys)
        self._phase_number = np.zeros((len(Stage), _GRIPS), np.int32)
        self._phase_number[*_PHASES.T] = range(len(_PHASES))
        self._phase_number = np.maximum.accumulate(self._phase_number, axis=1)
        self._number_pairs()
        self._number_blocks(worlds or [(int(model.world.taste), int(model.world.rules))], gates, pool_gates)
        self._verbs = np.array(
            [
                [self.network.action_on(verb, host) for host in range(self.network.n_hosts)]
                for verb in (Verb.Remove, Verb.Restore, Verb.Analyse)
            ],
            np.int32,
        )

    def _number_pairs(self) -> None:
        """In an order in which a host with fewer decoys uses a prefix."""
        counts = range(self.network.decoy_actions.shape[1] + 1)
        self._pairs = np.zeros((len(RULES), len(counts) ** 2, 2), np.uint32)
        self._pair_number = np.zeros((len(RULES), len(counts), len(counts)), np.int32)
        for rules, name in enumerate(RULES):
            pairs = sorted(
                ((seen, on) for seen in counts for on in counts if on >= seen or name != "leaderboard"), key=max
            )
            self._pairs[rules, : len(pairs)] = pairs
            self._pair_number[rules, *np.transpose(pairs)] = range(len(pairs))

    def _kind(self, host: int) -> Hashable:
        """Two hosts of one kind are the same to B-line."""
        network, odds = self.network, np.asarray(self.model.theta[host], float).round(5)
        defences = [
            *network.decoy_actions[host],
            *(network.action_on(verb, host) for verb in (Verb.Remove, Verb.Restore)),
        ]
        facts = [network.guarded[host], host in network.enterprise_servers, *np.not_equal(defences, network.idle)]
        return network.images[host], float(network.values[host]), *map(bool, facts), *odds.tolist()

    def block_kinds(self) -> list[Hashable]:
        """Return for each block all that its values depend on, which is the same on any network that has it."""
        network, kinds = self.network, list[Hashable]()
        for numbers in self._blocks.tolist():
            block = _Block(*numbers)
            user, _, inner, target = network.b_line_paths[block.entry].tolist()
            path = [user, network.enterprise_servers[block.gate], inner, target]
            hosts = [(path.index(host), self._kind(host), int(self._capacity[host])) for host in path]
            world = (
                block.taste,
                block.rules,
                self._in_worlds,
                float(self.model.habits.pause),
                float(network.outage_cost),
            )
            kinds.append((*world, block.user_decoys, *hosts))
        return kinds

    def _shipped_table(self, discount: float) -> jax.Array | None:
        return shipped_blocks.table_of(self.block_kinds(), discount)

    def _number_blocks(self, worlds: Sequence[tuple[int, int]], gates: Sequence[int], pool_gates: bool) -> None:
        network, servers = self.network, self.network.enterprise_servers
        shape = *(np.max(worlds, axis=0) + 1), network.n_hosts, len(servers), _MOST_USER_DECOYS + 1
        self._block_number = np.zeros(shape, np.int32)
        self._told_gates = np.array(
            [servers.index(gate) if gate in servers else 0 for gate in network.b_line_paths[:, Role.GATE]], np.uint32
        )
        blocks: list[tuple[int, ...]] = []
        kinds: dict[tuple[object, ...], int] = {}
        for (taste, rules), entry in itertools.product(worlds, network.entry_hosts):
            inner, told = network.b_line_paths[entry, Role.INNER], int(self._told_gates[entry])
            mail_states = 1 + (RULES[rules] == "leaderboard" and bool(network.runs_mail[entry]))
            for gate, decoys in itertools.product(
                dict.fromkeys([told, *gates]), range(min(self._capacity[entry], _MOST_USER_DECOYS) + 1)
            ):
                gate_kind = self._kind(servers[gate]) if pool_gates and servers[gate] != inner else gate
                kind = taste, rules, self._kind(entry), gate_kind, inner, decoys
                if kinds.setdefault(kind, len(blocks)) == len(blocks):
                    blocks.append(
                        (taste, rules, entry, gate, decoys, mail_states, *self._capacity[[servers[gate], inner]])
                    )
                # A gate that has no block of its own is read as the one that was told.
                self._block_number[taste, rules, entry, slice(None) if gate == told else gate, decoys:] = kinds[kind]
        self._blocks = np.array(blocks, np.int32)
        self.block_sizes = tuple(math.prod(map(int, self._radices(_Block(*block)))) for block in self._blocks)
        self._starts = np.cumsum([0, *self.block_sizes[:-1]], dtype=np.int32)

    @staticmethod
    def _radices(block: _Block) -> list[jax.Array | int]:
        pairs = (_n_pairs(block.rules, most) for most in (block.gate_decoys, block.inner_decoys))
        return [len(_PHASES), *[2] * len(_HELD), block.mail_states, *pairs]

    def _block(self, number: Index) -> _Block:
        return _Block(*(look_up(column, number) for column in self._blocks.T))

    def _pair(self, state: State, host: Number, most: jax.Array) -> Index:
        seen, on = (
            jnp.minimum(count(decoys).astype(jnp.int32), most)
            for decoys in (state.scanned_decoys.get(host), counted_decoys(self.model, state, host))
        )
        return look_up(self._pair_number, (state.world or self.model.world).rules, seen, on)

    def index(self, state: State) -> Index:
        user, gate, inner = (self.model.b_line_host(state, role) for role in _HELD)
        target = self.model.b_line_host(state, look_up(_ROLES, state.stage))
        second = jnp.where(state.stage == Stage.IMPACT, state.outage != 0, has(state.lasting, target))
        phase = look_up(self._phase_number, state.stage, has(state.shell, target) * (1 + second))
        world = state.world or self.model.world
        gate_place = 0 if world.gates is None else world.gates.get(user)
        number = look_up(
            self._block_number, world.taste, world.rules, user, gate_place, count(state.scanned_decoys.get(user))
        )
        block = self._block(number)
        digits = [phase, *(has(state.root, host) for host in (user, gate, inner)), has(state.restored, user)]
        digits += [self._pair(state, gate, block.gate_decoys), self._pair(state, inner, block.inner_decoys)]
        return look_up(self._starts, number) + _join(digits, self._radices(block))

    def state(self, index: Index) -> State:
        number = jnp.searchsorted(self._starts, index, side="right") - 1
        block, blank = self._block(number), PerHost.zeros(self.network.n_hosts)
        phase, *held, restored, gate_pair, inner_pair = _split(
            index - look_up(self._starts, number), self._radices(block)
        )
        stage, grip = look_up(_PHASES, phase)
        taste, rules, entry = (jnp.asarray(each, jnp.uint32) for each in (block.taste, block.rules, block.entry))
        world = World(0.0, 0.0, taste, rules, blank.put(entry, block.gate)) if self._in_worlds else None
        state = self.model.first_state()._replace(stage=stage, entry=entry, world=world)
        user, gate, inner, server = (self.model.b_line_host(state, role) for role in Role)
        target, impact = self.model.b_line_host(state, look_up(_ROLES, stage)), stage == Stage.IMPACT
        root = (
            state.root
            | only(user, held[0])
            | only(gate, held[1])
            | only(inner, held[2])
            | only(server, impact & (grip > 0))
        )
        first = partial(look_up, first_decoys(self.network))
        running = scanned = blank.put(user, first(user, block.user_decoys))
        for host, pair in ((gate, gate_pair), (inner, inner_pair)):
            seen, on = look_up(self._pairs, rules, pair)
            scanned, running = scanned.put(host, first(host, seen)), running.put(host, first(host, on))
        return state._replace(
            decoys=running,
            shell=root | only(target, grip > 0),
            lasting=root | only(target, grip > 1),
            root=root,
            restored=only(user, restored),
            outage=(impact & (grip > 1)).astype(jnp.uint32),
            scanned=only(user) | only(gate) | only(inner) | only(server, stage > Stage.SCAN_SERVER),
            scanned_decoys=scanned,
        )

    def options(self, state: State) -> jax.Array:
        """Nothing; the next decoy on the gate and the inner server; Remove, Restore and Analyse along the path."""
        path = jnp.stack([self.model.b_line_host(state, role) for role in Role])
        servers = path[Role.GATE : Role.SERVER]
        decoys = decoy_to_place(self.model, state, servers)
        return jnp.concatenate(
            [np.array([self.network.idle], np.int32), decoys, jnp.asarray(self._verbs)[:, path].ravel()]
        )

    def branches(self) -> jax.Array:
        """One for each effect of an exploit, and the last for a pause."""
        return jnp.array([*map(int, Effect), *[self.model.n_branches - 1] * (self.model.habits.pause > 0)])

    def is_undecided(self, state: State) -> jax.Array:
        return state.entry == self.network.foothold

    def values_of(self, values: jax.Array, afterstates: State) -> jax.Array:
        """Before B-line has chosen its entry, the mean over the entries, as if its scan came next."""

        def through(state: State, entry: Number) -> jax.Array:
            scanned = state.scanned_decoys.put(entry, state.decoys.get(entry))
            chosen = state._replace(entry=entry, stage=jnp.uint32(Stage.SCAN_USER), scanned_decoys=scanned)
            return values[self.index(choose(self.is_undecided(state), chosen, state))]

        entries = jnp.array(self.network.entry_hosts, jnp.uint32)
        opening = jax.vmap(jax.vmap(lambda state: jax.vmap(through, (None, 0))(state, entries).mean()))
        undecided = self.is_undecided(afterstates) & (afterstates.attacker == self.model.first_state().attacker)
        return jax.lax.cond(
            undecided.any(), opening, lambda states: TableFeatures.values_of(self, values, states), afterstates
        )
