"""What the two sides' moves do to the hosts and to the observer, once every random choice is made."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from mobal_gym._jit import look_up
from mobal_gym.cage2._networks import truth
from mobal_gym.cage2._networks.actions import RESTORE_COST, Move, Verb
from mobal_gym.cage2._networks.layout import HOST_VALUES, Layout
from mobal_gym.cage2._networks.network import Network
from mobal_gym.cage2._twin.exploits import DECOY_PORT_COUNT, PORT_COUNT, STARTABLE, Effect
from mobal_gym.cage2._twin.state import State
from mobal_gym.cage2.host_sets import NOBODY, HostSet, Number, count, has, lowest, only
from mobal_gym.types import Action, Scalar

_PORTS_OF_A_SCAN = 3


class Traces(NamedTuple):
    """What the defender's move leaves for the observer, who reads it together with the attacker's."""

    new_decoy: HostSet
    malware_found: HostSet


class Events(NamedTuple):
    """All that chance and the attacker decide in a step."""

    move: Number
    """The attacker's `Move`."""
    host: Number
    """The number of the host that it aims at. For a sweep, this is a host of the subnet."""
    effect: Number
    """An `Effect`. It is NOTHING unless an exploit reaches the host."""
    users_scan: HostSet | None = None
    """The set of the one host that a green user scans, or the empty set. It is None in a world without users."""


class Defences(NamedTuple):
    """What each of the defender's actions is, as arrays over their numbers."""

    verbs: np.ndarray
    hosts: np.ndarray
    decoy_bits: np.ndarray
    """The decoy that it starts, as a set of the host's own. One that does not fit has none, like other actions."""

    @classmethod
    def of(cls, network: Network) -> "Defences":
        decoy_bits = np.zeros(len(network.action_names), np.uint32)
        decoy_bits[network.decoy_actions] = 1 << np.arange(network.decoy_actions.shape[1])
        decoy_bits[network.idle] = 0
        return cls(network.action_verbs, network.action_hosts, decoy_bits)


class Dynamics:
    def __init__(self, layout: Layout, defences: Defences) -> None:
        self.layout, self.defences = layout, defences

    def by_image(self, table: np.ndarray, host: ArrayLike, *indices: ArrayLike) -> jax.Array:
        """Return `table[the image of host, *indices]`. On a fixed network that takes one look-up and not two."""
        if isinstance(self.layout.images, np.ndarray):
            return look_up(table[self.layout.images], host, *indices)
        return look_up(table, look_up(self.layout.images, host), *indices)

    def defend(self, state: State, action: Action) -> tuple[State, Traces]:
        """The defender's half of a step. It is deterministic and comes first."""
        verb, host, decoy = (look_up(table, action) for table in self.defences)
        analysed, removed, restored = (only(host, verb == each) for each in (Verb.Analyse, Verb.Remove, Verb.Restore))
        running = state.decoys.get(host)
        wiped = restored & ~only(self.layout.foothold)
        traces = Traces(only(host, (self.by_image(STARTABLE, host, running) & decoy) != 0), analysed & state.malware)
        after = state._replace(
            decoys=state.decoys.put(host, jnp.where(restored, NOBODY, running | decoy)),
            shell=state.shell & ~wiped & ~(removed & ~state.lasting),
            lasting=state.lasting & ~wiped,
            root=state.root & ~wiped,
            malware=state.malware & ~restored,
            restored=state.restored | restored,
            outage=jnp.where(has(restored, self.layout.target), NOBODY, state.outage),
            examined=(state.examined | (removed & state.suspected)) & ~restored,
            suspected=state.suspected & ~removed & ~restored,
        )
        return after, traces

    def reachable(self, state: State, host: Number) -> jax.Array:
        """A firewall lets the attacker into its subnet only while that has a shell on an enterprise server."""
        return ~has(self.layout.guarded, host) | ((state.shell & self.layout.enterprise_servers) != 0)

    def attack(
        self, state: State, traces: Traces, events: Events, ports_accumulate: ArrayLike
    ) -> tuple[State, jax.Array]:
        """The attacker's half of a step, and whether it succeeded."""
        move, host, effect, _ = events
        scans = (move == Move.SCAN) & self.reachable(state, host)
        has_shell = has(state.shell, host)
        escalates = (move == Move.ESCALATE) & has_shell
        breaks_in = effect >= Effect.LOGIN
        privileged = escalates | (effect == Effect.ROOT) | (effect == Effect.ROOT_UNNOTICED)
        drops_file = (effect >= Effect.SHELL) | (escalates & ~has(state.root, host))
        # A restored server forgets which process runs its service, so no later impact can stop it.
        stops_service = (move == Move.IMPACT) & has_shell & ~has(state.restored, self.layout.target)
        known, running = state.scanned_decoys.get(host), state.decoys.get(host)
        succeeded = (
            breaks_in
            | (move == Move.SCAN)
            | ((move == Move.SWEEP) & self.reachable(state, host))
            | ((move >= Move.ESCALATE) & has_shell)
        )
        after = state._replace(
            shell=state.shell | only(host, breaks_in),
            lasting=state.lasting | only(host, escalates | (breaks_in & (effect != Effect.SHELL))),
            root=state.root | only(host, privileged),
            malware=state.malware | only(host, drops_file),
            outage=state.outage | stops_service.astype(jnp.uint32),
            scanned=state.scanned | only(host, scans),
            scanned_decoys=state.scanned_decoys.put(
                host, jnp.where(scans, jnp.where(ports_accumulate, running | known, running), known)
            ),
        )
        return self._report(after, traces, events, scans), succeeded

    def _report(self, state: State, traces: Traces, events: Events, scans: jax.Array) -> State:
        """The observer's reading. It takes a decoy started on this step for one more event on that host.

        That turns a decoy hit into three events on one port, which read as an exploit, and hides any other activity
        too slight to read as an exploit or as a scan of three ports.
        """
        _, host, effect, users_scan = events
        new_decoy = has(traces.new_decoy, host)
        exploit = ((effect >= Effect.LOGIN_FAILED) & (effect <= Effect.ROOT)) | ((effect == Effect.DECOYED) & new_decoy)
        broad_scan = scans & (self.by_image(PORT_COUNT, host, state.decoys.get(host)) >= _PORTS_OF_A_SCAN)
        activity = exploit | broad_scan | ((scans | (effect != Effect.NOTHING)) & ~new_decoy)
        alerts = only(host, activity)
        if users_scan is not None:
            # A user's scan adds an event on every port. Only on a host with one port does an exploit still show.
            scanned, together = lowest(users_scan), has(users_scan, host)
            ports = self.by_image(PORT_COUNT, scanned, state.decoys.get(scanned))
            exploit &= ~together | (ports == 1)
            ports += together & ((effect == Effect.SHELL) | (effect == Effect.ROOT))  # The shell's own.
            shows = (ports >= _PORTS_OF_A_SCAN) | ((traces.new_decoy & users_scan) == 0)
            alerts = (alerts & ~users_scan) | jnp.where(shows, users_scan, NOBODY)
        return state._replace(
            activity=alerts,
            exploit_seen=only(host, exploit),
            examined=(state.examined & ~only(host, exploit)) | traces.malware_found,
            suspected=state.suspected | only(host, exploit) | traces.malware_found,
        )

    def action_cost(self, action: Action) -> Scalar:
        return look_up(np.where(Verb.Restore == self.defences.verbs, RESTORE_COST, 0).astype(np.float32), action)

    def damage(self, state: State) -> Scalar:
        """The cost of the state that a step ends in. Whole tenths are summed first, so it rounds once."""
        tenths = self.layout.outage_tenths * state.outage
        for value, hosts in zip(HOST_VALUES, self.layout.valued, strict=True):
            tenths += round(10 * value) * count(state.root & hosts)
        return tenths.astype(jnp.float32) / 10

    def truth(self, state: State) -> dict[str, jax.Array]:
        hosts = np.arange(self.layout.n_places)
        access = has(state.shell, hosts).astype(jnp.int8) + has(state.root, hosts)
        return truth.of_hosts(access, look_up(DECOY_PORT_COUNT, self.layout.images, state.decoys.get(hosts)))
