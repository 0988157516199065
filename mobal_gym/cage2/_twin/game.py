"""CAGE-2 as a game of two players: the twin's step, with the attacker's move given instead of scripted."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from mobal_gym._drawing import Event, Scene
from mobal_gym._jit import computed_once, look_up
from mobal_gym.cage2._networks import view
from mobal_gym.cage2._networks.actions import Move
from mobal_gym.cage2._networks.layout import sets_of
from mobal_gym.cage2._networks.machines import DECOY_SETS
from mobal_gym.cage2._networks.red_view import PORTS, RedBits
from mobal_gym.cage2._twin.dynamics import Events, Traces
from mobal_gym.cage2._twin.exploits import Effect, open_ports
from mobal_gym.cage2._twin.model import Cage2, GivenTheta, Theta
from mobal_gym.cage2._twin.state import PerHost, State
from mobal_gym.cage2.host_sets import NOBODY, HostSet, Number, has, only
from mobal_gym.checks import UsageError
from mobal_gym.types import Action, Key, Observation, Scalar

_WORD = 32


class Discoveries(NamedTuple):
    """What the attacker's moves have shown it. `RedBits` says what each part means."""

    found: HostSet
    shell: HostSet
    root: HostSet
    low_ports: PerHost
    high_ports: PerHost
    """The eight bits of each host's ports, in two halves."""
    subnets_found: Number
    subnets_swept: Number
    last_move: Number
    success: Number
    service_known: Number


class GameState(NamedTuple):
    """The hidden state of a `Cage2Game`.

    Attributes:
        hosts: The state of the hosts and of the defender's observation, as in `Cage2`.
        discoveries: What the attacker's moves have shown it.
        events: What the attacker and chance did in the last step.
        blue_action: The defender's action in the last step.
    """

    hosts: State
    discoveries: Discoveries
    events: Events
    blue_action: Number


class GameStep(NamedTuple):
    """The result of `Cage2Game.reset` or `Cage2Game.step`.

    Attributes:
        state: The state to pass to the next step.
        blue_observation: The defender's bits, int8 [4 * hosts].
        red_observation: The attacker's bits, as int8, which `Network.red_observation_names` names.
        cost: The defender's cost, which is the attacker's reward.
        success: Whether the attacker's move worked.
    """

    state: GameState
    blue_observation: Observation
    red_observation: Observation
    cost: Scalar
    success: jax.Array


def _as_bits(fields: Sequence[tuple[Number, int]]) -> Observation:
    """Numbers, each with its width, as one vector of bits.

    They are packed into a few words, and each word is masked over the whole vector. In a batch that is twice as fast
    as joining a short vector for each.
    """
    places = np.arange(sum(width for _, width in fields))
    words, start = [jnp.uint32(0) for _ in places[::_WORD]], 0
    for value, width in fields:
        word, shift = divmod(start, _WORD)
        words[word] |= value << shift
        if shift + width > _WORD:
            words[word + 1] |= value >> (_WORD - shift)
        start += width
    masks = [((places // _WORD == word) << places % _WORD).astype(np.uint32) for word in range(len(words))]
    stored: list[jax.Array] = computed_once(list, words)
    masked = (word & mask for word, mask in zip(stored, masks, strict=True))
    return (reduce(jnp.bitwise_or, masked) != 0).astype(jnp.int8)


class Cage2Game:
    """CAGE-2 for two players, as pure JAX functions of one game, to `jit` and `vmap` from outside.

    It takes the arguments of `Cage2`, without the attacker. Blue is the defender and Red the attacker. Both choose
    before either sees the step's outcome, and Blue's action takes effect first.

    It models only one service that an attacker can stop, so it refuses a network with a second `OP_Server` image.

    Attributes:
        network: Names the moves and the bits: `red_action_names`, `red_observation_names` and `red_action_mask`.
        model: The one-player twin that has the dynamics, and Blue's spaces.
        red_observation_space: A `MultiBinary`, of 220 bits on the official network.
        red_action_space: A `Discrete`, of 56 moves on the official network.
    """

    def __init__(self, rules: str = "leaderboard", theta: GivenTheta = None, **world: Any) -> None:
        self.model = Cage2("sleep", rules, theta, **world)
        self.network = network = self.model.network
        if sum(network.runs_service) > 1:
            raise UsageError(
                "a second host has the image OP_Server, and the twin knows only one service that an attacker can stop; "
                "use backend cyborg"
            )
        self.red_observation_space = spaces.MultiBinary(len(network.red_observation_names))
        self.red_action_space = spaces.Discrete(len(network.red_action_names))
        subnets = [network.subnets == number for number in range(len(network.subnet_names))]
        self._members, self._linked = sets_of(subnets), sets_of(network.links)
        self._view = red = network._red_view
        self._hosts = red.targets.copy()
        self._hosts[red.moves == Move.SWEEP] = np.argmax(subnets, axis=1)  # The dynamics know a subnet by a host in it.
        is_open = [
            [[port in open_ports(site.machine, decoys) for port in PORTS] for decoys in range(DECOY_SETS)]
            for site in network._sites
        ]
        self._ports = np.packbits(is_open, axis=-1, bitorder="little")[..., 0].astype(np.uint32)

    def reset(self) -> GameStep:
        """The start of a game, which is always the same. Its cost is 0."""
        hosts, no_ports = self.model.first_state(), PerHost.zeros(self.network.n_hosts)
        discoveries = Discoveries._make([NOBODY] * len(Discoveries._fields))._replace(
            found=hosts.found,
            shell=hosts.shell,
            root=hosts.root,
            low_ports=no_ports,
            high_ports=no_ports,
            subnets_found=hosts.subnets_found,
        )
        events = Events(NOBODY, NOBODY, NOBODY, NOBODY if self.model.habits.green else None)
        return self._seen(jax.tree.map(jnp.asarray, GameState(hosts, discoveries, events, NOBODY)), jnp.float32(0))

    def step(
        self, key: Key, state: GameState, blue_action: Action, red_action: Action, theta: Theta | None = None
    ) -> GameStep:
        """Draw one step.

        Args:
            key: A random key, which is used up.
            state: The `state` of the last `GameStep`.
            blue_action: One integer, an index in `network.action_names`. One that is out of range is clipped.
            red_action: One integer, an index in `network.red_action_names`. It is clipped too.
            theta: The probability that an exploit works, [hosts, 16]. By default it is the model's.
        """
        model = self.model
        draws = model._draws(key, state.hosts)
        hosts, traces = model._dynamics.defend(state.hosts, blue_action)
        chosen: Number = jnp.clip(jnp.asarray(red_action).astype(jnp.int32), 0, len(self._hosts) - 1).astype(jnp.uint32)
        chosen = model._unless_paused(hosts, chosen, draws)  # Sleep is number 0 here too.
        if hosts.waiting is not None:
            chosen = jnp.where(hosts.waiting > 0, np.uint32(Move.SLEEP), chosen)
        move, host = computed_once(self._aim, state.discoveries, chosen)
        events = model._drawn_events(hosts, move, host, draws, model.theta if theta is None else theta)
        return self._finish(GameState(hosts, state.discoveries, events, blue_action), traces, chosen)

    def _finish(self, defended: GameState, traces: Traces, red_action: Number) -> GameStep:
        """`defended` has this step's events, of which only Blue's action has taken effect."""
        hosts, known, events, blue_action = defended
        after, succeeded = self.model._attack(hosts, traces, events)
        discoveries = self._discover(known, hosts, red_action, events, succeeded)
        state = GameState(after, discoveries, events, jnp.asarray(blue_action).astype(jnp.uint32))
        return self._seen(state, self.model._cost(after, jnp.asarray(blue_action)))

    def _aim(self, known: Discoveries, red_action: Number) -> tuple[Number, Number]:
        """The move and its host. A move on what the attacker has not discovered is void: it becomes Sleep."""
        move, host = look_up(self._view.moves, red_action), look_up(self._hosts, red_action)
        can_sweep = has(known.subnets_found, look_up(self._view.targets, red_action))
        can_impact = (host == self.network.target) & (known.service_known != 0)
        is_valid = jnp.where(move == Move.IMPACT, can_impact, has(known.found, host))
        is_valid = jnp.where(move == Move.SWEEP, can_sweep, is_valid)
        return jnp.where(is_valid, move, np.uint32(Move.SLEEP)), host

    def _discover(
        self, known: Discoveries, defended: State, red_action: Number, events: Events, succeeded: jax.Array
    ) -> Discoveries:
        move, host = events.move, events.host
        subnet = look_up(self.network.subnets, host)
        swept, broke_in, escalated = ((move == kind) & succeeded for kind in (Move.SWEEP, Move.EXPLOIT, Move.ESCALATE))
        lost = only(host, (move >= Move.ESCALATE) & ~succeeded)
        saw_ports = (move == Move.SCAN) & self.model._dynamics.reachable(defended, host)
        ports = look_up(self._ports, host, defended.decoys.get(host))
        linked = jnp.where(escalated, look_up(self._linked, host), NOBODY)

        def with_ports(old: PerHost, new: Number) -> PerHost:
            return old.put(host, jnp.where(saw_ports, new, old.get(host)))

        return Discoveries(
            found=known.found | jnp.where(swept, look_up(self._members, subnet), linked),
            shell=(known.shell | only(host, broke_in)) & ~lost,
            root=(known.root | only(host, escalated)) & ~lost,
            low_ports=with_ports(known.low_ports, ports & 15),
            high_ports=with_ports(known.high_ports, ports >> 4),
            subnets_found=known.subnets_found | only(subnet, escalated),
            subnets_swept=known.subnets_swept | only(subnet, swept),
            last_move=red_action,
            success=succeeded.astype(jnp.uint32),
            service_known=known.service_known | (escalated & (host == self.network.target)).astype(jnp.uint32),
        )

    def _seen(self, state: GameState, cost: Scalar) -> GameStep:
        blue, red = self.model.observe(state.hosts), self.red_observation(state)
        return GameStep(state, blue, red, cost, state.discoveries.success != 0)

    def red_observation(self, state: GameState) -> Observation:
        """What the attacker sees of `state`."""
        known, n_hosts, n_subnets = state.discoveries, self.network.n_hosts, len(self._members)
        n_moves, move = len(self._hosts), known.last_move
        halves = known.low_ports, known.high_ports
        fields = RedBits[list[tuple[Number, int]]](
            found=[(known.found, n_hosts)],
            scanned=[(state.hosts.scanned, n_hosts)],
            shell=[(known.shell, n_hosts)],
            root=[(known.root, n_hosts)],
            ports=[(half.get(host), len(PORTS) // 2) for host in range(n_hosts) for half in halves],
            subnets_found=[(known.subnets_found, n_subnets)],
            subnets_swept=[(known.subnets_swept, n_subnets)],
            last_move=[
                (only(move % _WORD, move // _WORD == first // _WORD), min(_WORD, n_moves - first))
                for first in range(0, n_moves, _WORD)
            ],
            success=[(known.success, 1)],
            service_known=[(known.service_known, 1)],
        )
        return _as_bits([field for part in fields for field in part])

    def scene(self, state: GameState, has_begun: bool = True) -> Scene:
        """The true state beside what the defender sees, for people. Before the first step, give `has_begun=False`."""
        action = np.asarray(state.blue_action) if has_begun else None
        return self.model.scene(state.hosts, np.asarray(self.model.observe(state.hosts)), action)

    def events(self, state: GameState) -> list[Event]:
        """What a replay says of the step that led to `state`."""
        move, host, effect, scan = state.events
        user = int(scan).bit_length() - 1 if scan else None
        broke_in = bool(effect >= Effect.LOGIN)
        return view.events(self.network, int(state.blue_action), Move(int(move)), int(host), broke_in, user)
