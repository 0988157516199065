"""What the two sides' moves do to the hosts and to the observer, once every random choice is made."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym.cage2._actions import DECOY_BIT, TARGET, VERB, Verb
from mobal_gym.cage2._attackers import ENTERPRISE, OPERATIONAL, Move
from mobal_gym.cage2._exploits import PORT_COUNT, STARTABLE, Effect
from mobal_gym.cage2._network import FOOTHOLD, NETWORK, OUTAGE_COST, RESTORE_COST, Host
from mobal_gym.cage2._state import NOBODY, State, bit, count, has, look_up, mask

_PORTS_OF_A_SCAN = 3


class Traces(NamedTuple):
    """What the defender's move leaves for the observer, who reads it together with the attacker's."""

    new_decoy: Any
    malware_found: Any


def defend(state: State, action: jax.Array) -> tuple[State, Traces]:
    """The defender's half of a step. It is deterministic and comes first."""
    verb, host, decoy = look_up(VERB, action), look_up(TARGET, action), look_up(DECOY_BIT, action)
    analysed, removed, restored = (bit(host, verb == each) for each in (Verb.Analyse, Verb.Remove, Verb.Restore))
    running = state.decoys.get(host)
    wiped = restored & ~bit(FOOTHOLD)
    traces = Traces(bit(host, (look_up(STARTABLE, host, running) & decoy) != 0), analysed & state.malware)
    after = state._replace(
        decoys=state.decoys.put(host, jnp.where(restored, NOBODY, running | decoy)),
        shell=state.shell & ~wiped & ~(removed & ~state.lasting),
        lasting=state.lasting & ~wiped,
        root=state.root & ~wiped,
        malware=state.malware & ~restored,
        restored=state.restored | restored,
        outage=jnp.where(has(restored, Host.Op_Server0), NOBODY, state.outage),
        examined=(state.examined | (removed & state.suspected)) & ~restored,
        suspected=state.suspected & ~removed & ~restored,
    )
    return after, traces


def reachable(state: State, host: jax.Array) -> jax.Array:
    """The firewall lets the attacker into the operational subnet only while it has a shell on an enterprise server."""
    return ~has(OPERATIONAL, host) | ((state.shell & ENTERPRISE) != 0)


def attack(
    state: State, traces: Traces, move: jax.Array, host: jax.Array, effect: jax.Array, ports_accumulate: bool
) -> tuple[State, jax.Array]:
    """The attacker's half of a step, and whether it succeeded. `effect` is NOTHING unless the move is an exploit."""
    scans = (move == Move.SCAN) & reachable(state, host)
    has_shell = has(state.shell, host)
    escalates = (move == Move.ESCALATE) & has_shell
    breaks_in = effect >= Effect.LOGIN
    privileged = escalates | (effect == Effect.ROOT) | (effect == Effect.ROOT_UNNOTICED)
    drops_file = (effect >= Effect.SHELL) | (escalates & ~has(state.root, host))
    # A restored server forgets which process runs its service, so no later impact can stop it.
    stops_service = (move == Move.IMPACT) & has_shell & ~has(state.restored, Host.Op_Server0)
    known, running = state.scanned_decoys.get(host), state.decoys.get(host)
    succeeded = (
        breaks_in
        | (move == Move.SCAN)
        | ((move == Move.SWEEP) & reachable(state, host))
        | ((move >= Move.ESCALATE) & has_shell)
    )
    after = state._replace(
        shell=state.shell | bit(host, breaks_in),
        lasting=state.lasting | bit(host, escalates | (breaks_in & (effect != Effect.SHELL))),
        root=state.root | bit(host, privileged),
        malware=state.malware | bit(host, drops_file),
        outage=state.outage | stops_service.astype(jnp.uint32),
        scanned=state.scanned | bit(host, scans),
        scanned_decoys=state.scanned_decoys.put(
            host, jnp.where(scans, running | known if ports_accumulate else running, known)
        ),
    )
    return _report(after, traces, host, scans, effect), succeeded


def _report(state: State, traces: Traces, host: jax.Array, scans: jax.Array, effect: jax.Array) -> State:
    """The observer's reading. It takes a decoy started on this step for one more event on that host.

    That turns a decoy hit into three events on one port, which read as an exploit, and hides any other activity
    too slight to read as an exploit or as a scan of three ports.
    """
    new_decoy = has(traces.new_decoy, host)
    exploit = ((effect >= Effect.LOGIN_FAILED) & (effect <= Effect.ROOT)) | ((effect == Effect.DECOYED) & new_decoy)
    broad_scan = scans & (look_up(PORT_COUNT, host, state.decoys.get(host)) >= _PORTS_OF_A_SCAN)
    activity = exploit | broad_scan | ((scans | (effect != Effect.NOTHING)) & ~new_decoy)
    return state._replace(
        activity=bit(host, activity),
        exploit_seen=bit(host, exploit),
        examined=(state.examined & ~bit(host, exploit)) | traces.malware_found,
        suspected=state.suspected | bit(host, exploit) | traces.malware_found,
    )


def action_cost(action: jax.Array) -> jax.Array:
    return look_up(np.where(Verb.Restore == VERB, RESTORE_COST, 0).astype(np.float32), action)


def damage(state: State) -> jax.Array:
    """The cost of the state that a step ends in. Whole tenths are summed first, so it rounds once."""
    tenths = round(10 * OUTAGE_COST) * state.outage
    for value in sorted({site.value for site in NETWORK.values()}):
        tenths += round(10 * value) * count(state.root & mask(host for host in Host if NETWORK[host].value == value))
    return tenths.astype(jnp.float32) / 10
