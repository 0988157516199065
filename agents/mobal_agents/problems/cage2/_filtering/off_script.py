"""None of these: how a belief follows an attacker that has done what no conjecture would.

The move itself is seen. What is guessed is where it leaves the attacker: at that point of B-line's script, as a Meander
that takes whatever it has scanned, or where it was before.
"""

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, Move, Role, Stage, State
from mobal_gym.cage2.host_sets import NOBODY, Number, has, lowest, only, set_of
from mobal_gym.jax_tools import choose, look_up
from mobal_gym.types import Index

_SEQUELS = {"b_line": 0.45, "meander": 0.35, None: 0.2}
N_SEQUELS, AS_BEFORE = len(_SEQUELS), list(_SEQUELS).index(None)
_B_LINES_MEMORY = "attacker", "stage", "entry"
_MEANDERS_MEMORY = "subnets_found", "subnets_swept", "found", "probed", "exploited", "escalated"
_SCANS = np.array([stage for stage in Stage if stage.move == Move.SCAN], np.uint32)
"""By role. Each exploit is the stage after."""


def able(model: Cage2, state: State, move: Number, host: Number) -> State:
    """With what the move shows that the attacker must have: a scan before an exploit, and a way past the firewall."""
    network = model.network
    unseen = (move == Move.EXPLOIT) & ~has(state.scanned, host)
    known = jnp.where(unseen, state.decoys.get(host), state.scanned_decoys.get(host))
    beyond = look_up(network.subnets, host) == network.subnets[network.target]
    inside = only(
        model.b_line_host(state, Role.INNER), beyond & ((state.shell & set_of(network.enterprise_servers)) == 0)
    )
    return state._replace(
        scanned=state.scanned | only(host, unseen),
        scanned_decoys=state.scanned_decoys.put(host, known),
        shell=state.shell | inside,
        lasting=state.lasting | inside,
        root=state.root | inside,
    )


def sequel(model: Cage2, state: State, move: Number, host: Number, number: Index) -> tuple[State, jax.Array]:
    """`state` with the attacker's memory as it is just before that move, and how likely that is."""
    as_b_line, on_path = _as_b_line(model, state, move, host)
    possible = jnp.stack(
        [on_path & ("b_line" in model.attackers), jnp.bool_("meander" in model.attackers), move == Move.SCAN]
    )
    odds = jnp.where(number < N_SEQUELS, look_up(possible * np.array([*_SEQUELS.values()], np.float32), number), 0)
    return choose(number == 0, as_b_line, choose(number == 1, _as_meander(model, state, host), state)), odds


def _forgetting(model: Cage2, state: State, attacker: str) -> State:
    blank = model.first_state(attacker)
    return state._replace(**{name: getattr(blank, name) for name in _B_LINES_MEMORY + _MEANDERS_MEMORY}, waiting=NOBODY)


def _as_b_line(model: Cage2, state: State, move: Number, host: Number) -> tuple[State, jax.Array]:
    network, entries = model.network, set_of(model.network.entry_hosts)
    held = jnp.where(state.root & entries, state.root & entries, entries)
    kept = (state.attacker == ATTACKERS.index("b_line")) & (state.entry != network.foothold)
    entry = jnp.where(has(entries, host), host, jnp.where(kept, state.entry, lowest(held)))
    state = _forgetting(model, state, "b_line")._replace(entry=entry)
    place = look_up(np.searchsorted(network.enterprise_servers, np.arange(network.n_hosts)), host)
    is_gate = has(set_of(network.enterprise_servers), host) & (host != model.b_line_host(state, Role.INNER))
    assert state.world is not None
    assert state.world.gates is not None
    gates = choose(is_gate, state.world.gates.put(entry, place), state.world.gates)
    state = state._replace(world=state.world._replace(gates=gates))
    path = jnp.stack([model.b_line_host(state, role) for role in Role])
    role = jnp.argmax(path == host)
    behind = jnp.bitwise_or.reduce(only(path, np.arange(len(Role)) < role))
    stage = look_up(_SCANS, role) + (move == Move.EXPLOIT)
    return state._replace(stage=stage, scanned=state.scanned | behind), (path == host).any()


def _as_meander(model: Cage2, state: State, host: Number) -> State:
    network = model.network
    known = state.scanned | only(host) | only(network.foothold)
    subnets = jnp.bitwise_or.reduce(only(network.subnets, has(known, np.arange(network.n_hosts))))
    return _forgetting(model, state, "meander")._replace(
        subnets_found=subnets,
        subnets_swept=subnets,
        found=known,
        probed=known,
        exploited=state.shell & ~only(host),
        escalated=state.root & ~only(host) | only(network.foothold),
    )
