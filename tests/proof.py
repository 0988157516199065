"""Drives the twin with the choices that CybORG made, and requires all that CybORG showed."""

from collections import defaultdict
from functools import cache, partial
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym import Cage2
from mobal_gym.cage2 import Move, Verb
from mobal_gym.cage2._networks.machines import EXPLOITS
from mobal_gym.cage2._networks.network import USERS_HOSTS
from mobal_gym.cage2._twin.exploits import Effect, effect_of, exploit_odds
from mobal_gym.cage2.host_sets import has

MOVES = {
    "Sleep": Move.SLEEP,
    "DiscoverRemoteSystems": Move.SWEEP,
    "DiscoverNetworkServices": Move.SCAN,
    "ExploitRemoteService": Move.EXPLOIT,
    "PrivilegeEscalate": Move.ESCALATE,
    "Impact": Move.IMPACT,
}
UNNOTICED = {Effect.SHELL: Effect.SHELL_UNNOTICED, Effect.ROOT: Effect.ROOT_UNNOTICED}
DIFFERENCES_OF_THE_RULES = r"the twin cannot draw (\('\w+', '\w+'\)|REFUSED|ROOT)"
"""How a proof fails under the wrong rule set: on the exploit chosen after a scan, or on a restored mail server."""
BY_NAME = {exploit.name: exploit for exploit in EXPLOITS}


@cache
def probes(model):
    def before(state, action):
        state, _ = model.defend(state, action)
        hosts = jnp.arange(model.network.n_hosts)
        return (
            *model.intent(state),
            state.scanned_decoys.get(hosts),
            state.decoys.get(hosts),
            has(state.restored, hosts),
            has(state.scanned, hosts),
            model._dynamics.reachable(state, hosts),
        )

    def after(state, action, index):
        branches = jax.vmap(partial(model.branch, state, action))(jnp.arange(model.n_branches))
        branch = jax.tree.map(lambda leaf: leaf[index], branches)
        return branch.state, model.observe(branch.state), branch.cost, branches.probability(jnp.asarray(model.theta))

    return tuple(map(in_batches, (lambda seed: model.reset(jax.random.key(seed)), before, after)))


def in_batches(function, size=40):
    """`vmap(function)` for any number of episodes, compiled once. It takes and returns NumPy arrays."""
    compiled = jax.jit(jax.vmap(function))

    def call(*arguments):
        count = len(jax.tree.leaves(arguments)[0])
        batches = np.resize(np.arange(count), (-(-count // size), size))
        results = [compiled(*jax.tree.map(itemgetter(batch), arguments)) for batch in batches]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)

    return call


class Frequencies:
    """Counts against their expectation and variance, summed over draws that each have their own distribution."""

    def __init__(self):
        self.totals = defaultdict(lambda: np.zeros(3))

    def add(self, odds, drawn):
        assert odds.get(drawn, 0) > 0, f"the twin cannot draw {drawn}"
        for label, p in odds.items():
            self.totals[label] += (label == drawn, p, p * (1 - p))

    def check(self):
        for label, (seen, expected, variance) in self.totals.items():
            assert abs(seen - expected) <= 4 * np.sqrt(variance) + 1, (label, seen, expected)


def prove(episodes, rules, attacker, twins_rules=None, **world):
    """Drive the twin with the attacker's recorded choices; every observation and reward must come out."""
    model = Cage2(attacker, twins_rules or rules, **world)
    begin, before, after = probes(model)
    states, first = begin(np.arange(len(episodes)))
    assert ["".join(map(str, row)) for row in np.asarray(first)] == [e["first_observation"] for e in episodes]
    frequencies = Frequencies()
    for t in range(len(episodes[0]["steps"])):
        steps = [episode["steps"][t] for episode in episodes]
        actions = np.array([step["action"] for step in steps])
        indices = []
        for step, facts in zip(steps, zip(*before(states, actions), strict=True), strict=True):
            indices.append(
                users_branch(step, model, frequencies) + branch_taken(step, model, rules, frequencies, *facts)
            )
        states, observations, costs, odds = after(states, actions, np.array(indices))
        assert ["".join(map(str, row)) for row in observations] == [step["observation"] for step in steps]
        np.testing.assert_allclose(-costs, [step["reward"] for step in steps], atol=1e-5)
        np.testing.assert_allclose(odds.sum(1), 1, atol=1e-5)
        if "info" in steps[0]:
            compare_revealed(model, states, actions, [step["info"] for step in steps])
        for step, index, row in zip(steps, indices, odds, strict=True):
            if step["attack"][0] == "ExploitRemoteService":
                attacks = row.reshape(-1, model._attack_branches).sum(0)[: -1 if model.habits.pause else None]
                by_effect = np.bincount(np.arange(len(attacks)) % len(Effect), attacks / attacks.sum()).clip(0, 1)
                frequencies.add(
                    {e.name: by_effect[e] for e in Effect}, Effect(index % model._attack_branches % len(Effect)).name
                )
            assert row[index] > 1e-6
    frequencies.check()


@cache
def revealed_by(model):
    return in_batches(lambda state, action: (model.truth_of(state), model.cost_parts_of(state, action, state)))


def compare_revealed(model, states, actions, infos):
    """For episodes that were recorded with `reveal=True`."""
    for kind, arrays in zip(("truth", "cost_parts"), revealed_by(model)(states, actions), strict=True):
        for name, values in arrays.items():
            np.testing.assert_allclose(values, [info[kind][name] for info in infos], atol=1e-6, err_msg=name)


def users_branch(step, model, frequencies):
    if not model.habits.green:
        return 0
    frequencies.add(
        {("users", host): 1 / 16 for host in USERS_HOSTS} | {("users", None): 1 / 2}, ("users", step["users"])
    )
    return [*USERS_HOSTS, None].index(step["users"]) * model._attack_branches


def branch_taken(step, model, rules, frequencies, move, targets, known, running, restored, scanned, routed):
    name, target, _, succeeded = step["attack"]
    if model.habits.pause and move != Move.SLEEP:
        frequencies.add(
            {("pauses", True): model.habits.pause, ("pauses", False): 1 - model.habits.pause},
            ("pauses", name == "Sleep"),
        )
        if name == "Sleep":
            return model._attack_branches - 1
    assert move == MOVES[name]
    network = model.network
    candidates = [host for host in range(network.n_hosts) if targets >> host & 1]
    if move == Move.SLEEP:
        return 0
    if move == Move.SWEEP:
        assert [network.subnet_names[network.subnets[host]] for host in candidates] == [target]
        assert succeeded == routed[candidates[0]]
        return 0
    host = network.host_number(target)
    frequencies.add({(name, network.host_names[h]): 1 / len(candidates) for h in candidates}, (name, target))
    if move != Move.EXPLOIT:
        return candidates.index(host)
    effect = effect_taken(step, model, rules, frequencies, known, running, restored, scanned, routed)
    return candidates.index(host) * len(Effect) + effect


def effect_taken(step, model, rules, frequencies, known, running, restored, scanned, routed):
    """What CybORG's exploit did, under CybORG's `rules`."""
    _, target, exploit, succeeded = step["attack"]
    host = model.network.host_number(target)
    machine, effect = model.network._sites[host].machine, Effect.NOTHING
    assert (exploit is not None) == scanned[host]
    if exploit is not None:
        frequencies.add(
            {(target, e.name): p for e, p in exploit_odds(machine, known[host], model.habits.exploit_choice).items()},
            (target, exploit),
        )
        if routed[host]:
            effect = effect_of(BY_NAME[exploit], machine, running[host], restored[host] and rules == "leaderboard")
    assert succeeded == (effect >= Effect.LOGIN)
    if not step.get("noticed", step["observation"][4 * host + 1] == "1"):  # Traces show it only by the alert.
        effect = UNNOTICED.get(effect, effect)
    return effect


def last_attack(env):
    controller = env.unwrapped._controller
    action, state = controller.action["Red"], controller.state
    target = getattr(action, "hostname", None)
    if hasattr(action, "ip_address"):
        target = state.ip_addresses[action.ip_address]
    if hasattr(action, "subnet"):
        target = state.subnets[action.subnet].name
    exploit = getattr(action, "sub_action", None)
    succeeded = controller.observation["Red"].data["success"].name == "TRUE"
    return [type(action).__name__, target, exploit and type(exploit).__name__, succeeded]


def record(env, seed, steps=60, least_zeal=0.3, watch=dict):
    """An episode under a defender that often acts where the attacker is, which is where the quirks are.

    `watch` returns more to record after the reset and after each step.
    """
    rng = np.random.default_rng(seed)
    digits = lambda bits: "".join(map(str, bits))  # noqa: E731
    episode = {"first_observation": digits(env.reset(seed=seed)[0]), "steps": [], **watch()}
    network = env.unwrapped.network
    focus, zeal = network.entry_hosts[-1], rng.uniform(least_zeal, 1)
    for _ in range(steps):
        action = int(rng.integers(env.action_space.n))
        if rng.random() < zeal:
            verb = rng.choice([Verb.Analyse, Verb.Remove, Verb.Restore, Verb.Decoy], p=[0.1, 0.25, 0.25, 0.4])
            fitting = np.flatnonzero((network.action_verbs == verb) & (network.action_hosts == focus))
            action = int(rng.choice(fitting)) if len(fitting) else action
        controller = env.unwrapped._controller
        suspects = lambda: sum(map(len, controller.state.sessions["Blue"][0].sus_pids.values()))  # noqa: B023, E731
        before = suspects()
        observation, reward, *_ = env.step(action)
        scan = controller.action.get("Green")
        more = {"noticed": suspects() > before, "users": getattr(getattr(scan, "action", scan), "hostname", None)}
        attack, more = last_attack(env), more | watch()
        focus = network.host_number(attack[1]) if attack[1] in network.host_names else focus
        episode["steps"].append(
            {"action": action, "attack": attack, "observation": digits(observation), "reward": reward, **more}
        )
    return episode
