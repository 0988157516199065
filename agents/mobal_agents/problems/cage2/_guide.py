"""What the planners are told about CAGE-2: candidate actions, and how to guess at a lost attacker."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._guide import Guide
from mobal_agents.problems.cage2._features import BLineFeatures, MeanderFeatures, counted_decoys
from mobal_gym import Cage2
from mobal_gym.cage2._actions import MAX_DECOYS, SLEEP, Verb, on_host
from mobal_gym.cage2._attackers import MEMBERS, PATH, Attacker, Move, Stage, choose, intent
from mobal_gym.cage2._dynamics import action_cost, defend
from mobal_gym.cage2._exploits import DECOY_SETS
from mobal_gym.cage2._network import ENTERPRISE_SERVERS, ENTRY_HOSTS, FOOTHOLD, NETWORK, Host, Subnet
from mobal_gym.cage2._state import NOBODY, DecoySets, State, bit, has, look_up, lowest, mask, observed_sets

DEFENDED = (*ENTERPRISE_SERVERS, Host.Op_Server0, *ENTRY_HOSTS)
"""Nothing works on Defender, User0 costs nothing, and the Op_Hosts lie beyond Op_Server0."""
_ESCALATIONS = np.array(
    [Stage.ESCALATE_USER, Stage.ESCALATE_GATE, Stage.ESCALATE_INNER, Stage.ESCALATE_SERVER], np.uint32
)


def _decoy_actions(host: Host) -> list[int]:
    actions = [on_host(Verb.Decoy, host, kind) for kind in NETWORK[host].machine.decoys]
    return actions + [SLEEP] * (MAX_DECOYS + 1 - len(actions))


_NEXT_DECOY = np.array([_decoy_actions(host) for host in Host], np.int32)


def next_decoy(host: Any, placed: jax.Array) -> jax.Array:
    """The action that starts the host's first decoy not in `placed`; Sleep if there is none."""
    return look_up(_NEXT_DECOY, host, lowest(~placed))


def _pick(choices: Sequence[int], draw: jax.Array) -> jax.Array:
    return look_up(np.array(choices, np.uint32), draw % len(choices))


class Cage2Guide(Guide):
    idle = SLEEP
    n_controls = 1 + 3 * len(DEFENDED)
    n_options = n_controls + len(DEFENDED)
    # Hope grows with the number of decoys, so that one more is always worth a try until experience says otherwise.
    hope = np.bitwise_count(np.arange(DECOY_SETS)) / (_NEXT_DECOY != SLEEP).sum(axis=1, keepdims=True, dtype=np.float32)

    def __init__(self, model: Cage2) -> None:
        self.model: Cage2 = model
        self._among = tuple(Attacker[name] for name in model.attackers)
        features: dict[str, Any] = {"b_line": BLineFeatures, "meander": MeanderFeatures}
        self.hypotheses = {
            name: features[name](Cage2(name, model.rules, model.theta)) if name in features else None
            for name in model.attackers
        }

    def hypothesis(self, state: State) -> jax.Array:
        return jnp.argmax(state.attacker == np.array(self._among))

    def options(self, state: State) -> tuple[jax.Array, jax.Array]:
        hosts = np.array(DEFENDED)
        decoys = next_decoy(hosts, counted_decoys(state, hosts, self.model.rules))
        others = [on_host(verb, host) for verb in (Verb.Remove, Verb.Restore, Verb.Analyse) for host in DEFENDED]
        actions = jnp.concatenate([decoys, np.array([SLEEP, *others], np.int32)])
        return actions, (actions != SLEEP) | (np.arange(self.n_options) == len(DEFENDED))

    def apply(self, state: State, action: jax.Array) -> tuple[State, jax.Array]:
        return defend(state, action)[0], action_cost(action)

    def guess(self, key: jax.Array, state: State) -> State:
        """Half the time the usual reason for losing track, an unnoticed break-in; otherwise anything plausible."""
        coins, *draws = jax.random.bits(key, (12,), jnp.uint32)  # One call, as each takes long to compile.
        usual, privileged = has(coins, 0), has(coins, 1)
        on_path = bit(look_up(PATH, state.entry)) == state.activity
        unnoticed = state._replace(
            shell=state.shell | state.activity,
            lasting=state.lasting | state.activity,
            root=state.root | jnp.where(privileged, state.activity, NOBODY),
            malware=state.malware | state.activity,
            stage=jnp.where(on_path.any(), look_up(_ESCALATIONS, on_path.argmax()), state.stage),
            exploited=state.exploited | state.activity,
        )
        return choose(usual & (state.activity != 0), unnoticed, self._wild_guess(draws, state))

    def _wild_guess(self, draws: list[jax.Array], state: State) -> State:
        attacker_draw, stage_draw, entry_draw, keep_draw, *sets = draws
        a, b, c, d, e, f, g = (each & mask(Host) for each in sets)
        entry = jnp.where((state.entry != 0) & (keep_draw % 4 != 0), state.entry, _pick(ENTRY_HOSTS, entry_draw))
        # Hosts that the observer once suspected, and that were not restored since, may well be held.
        root = state.root | ((state.suspected | state.examined) & a & ~bit(Host.Defender))
        users = MEMBERS[Subnet.User]
        found = state.found | state.scanned | users | (MEMBERS[Subnet.Enterprise] & b) | bit(Host.Op_Server0) & b & c
        unprobed = found & ~state.scanned & d
        taken = ((state.escalated | root) & (e | f) & found & ~unprobed) | bit(FOOTHOLD)
        scanned = state.scanned | (found & ~unprobed) | bit(entry)
        guess = state._replace(
            attacker=_pick(self._among, attacker_draw),
            stage=_pick(list(Stage)[1:], stage_draw),
            entry=entry,
            root=root,
            scanned=scanned,
            scanned_decoys=DecoySets(
                *(known | on for known, on in zip(state.scanned_decoys, state.decoys, strict=True))
            ),
            found=found,
            probed=found & ~unprobed,
            exploited=taken | (found & ~unprobed & ~bit(Host.Defender) & g & c & d),
            escalated=taken,
            subnets_swept=state.subnets_found,
        )
        move, targets = intent(self._among, guess)
        on_path = jnp.where(guess.attacker == Attacker.b_line, bit(look_up(PATH, entry)).sum(dtype=jnp.uint32), NOBODY)
        foothold = jnp.where(move >= Move.ESCALATE, targets, NOBODY) | root
        return guess._replace(shell=state.shell | foothold, lasting=state.lasting | foothold, scanned=scanned | on_path)

    def reconcile(self, state: State, observation: jax.Array) -> State:
        """A host with a fresh exploit alert that the state cannot account for is taken to be broken into."""
        seen = observed_sets(observation)
        surprise = seen["exploit_seen"] & ~state.exploit_seen & ~bit(Host.Defender)
        return state._replace(
            **seen, shell=state.shell | surprise, lasting=state.lasting | surprise, root=state.root | surprise
        )

    def describe(self, states: State, weights: np.ndarray) -> dict[str, float]:
        return {f"{host.name} breached": float(weights @ (states.shell >> host & 1)) for host in DEFENDED}

    def entry_name(self, entry: int) -> str:
        host, decoys = divmod(entry, DECOY_SETS)
        return f"{Host(host).name}, {decoys.bit_count()} decoy{'s' * (decoys.bit_count() != 1)}"
