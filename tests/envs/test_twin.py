"""The twin against CybORG, step by step: on recorded episodes and on live ones."""

from collections import defaultdict
from functools import cache

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, HOST_NAMES, RULES, Move, Verb
from mobal_gym.cage2._exploits import Effect, effect_of, exploit_odds
from mobal_gym.cage2._machines import EXPLOITS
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
BY_NAME = {exploit.name: exploit for exploit in EXPLOITS}
everywhere = pytest.mark.parametrize(("rules", "attacker"), [(r, a) for r in RULES for a in ATTACKERS])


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
        branch = model.branch(state, action, index)
        odds = jax.vmap(lambda i: model.branch(state, action, i).probability(jnp.asarray(model.theta)))
        return branch.state, model.observe(branch.state), branch.cost, odds(jnp.arange(model.n_branches))

    return jax.jit(jax.vmap(before)), jax.jit(jax.vmap(after))


class Frequencies:
    """Counts against their expectation and variance, summed over draws that each have their own distribution."""

    def __init__(self):
        self.totals = defaultdict(lambda: np.zeros(3))

    def add(self, odds, drawn):
        assert odds[drawn] > 0
        for label, p in odds.items():
            self.totals[label] += (label == drawn, p, p * (1 - p))

    def check(self):
        for label, (seen, expected, variance) in self.totals.items():
            assert abs(seen - expected) <= 4 * np.sqrt(variance) + 1, (label, seen, expected)


def prove(episodes, rules, attacker):
    """Drive the twin with the attacker's recorded choices; every observation and reward must come out."""
    model = Cage2(attacker, rules)
    before, after = probes(model)
    states, first = jax.vmap(model.reset)(jax.random.split(jax.random.key(0), len(episodes)))
    assert ["".join(map(str, row)) for row in np.asarray(first)] == [e["first_observation"] for e in episodes]
    frequencies = Frequencies()
    for t in range(len(episodes[0]["steps"])):
        steps = [episode["steps"][t] for episode in episodes]
        actions = np.array([step["action"] for step in steps])
        indices = []
        for step, facts in zip(steps, zip(*jax.device_get(before(states, actions)), strict=True), strict=True):
            indices.append(branch_taken(step, model, frequencies, *facts))
        states, observations, costs, odds = jax.device_get(after(states, actions, np.array(indices)))
        assert ["".join(map(str, row)) for row in observations] == [step["observation"] for step in steps]
        np.testing.assert_allclose(-costs, [step["reward"] for step in steps], atol=1e-5)
        np.testing.assert_allclose(odds.sum(1), 1, atol=1e-5)
        for step, index, row in zip(steps, indices, odds, strict=True):
            assert row[index] > 1e-6
            if step["attack"][0] == "ExploitRemoteService":
                by_effect = row.reshape(-1, len(Effect)).sum(0).clip(0, 1)
                frequencies.add({e.name: by_effect[e] for e in Effect}, Effect(index % len(Effect)).name)
    frequencies.check()


def branch_taken(step, model, frequencies, move, targets, known, running, restored, scanned, routed):
    name, target, exploit, succeeded = step["attack"]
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
    machine = network._sites[host].machine
    frequencies.add({(name, network.host_names[h]): 1 / len(candidates) for h in candidates}, (name, target))
    if move != Move.EXPLOIT:
        return candidates.index(host)
    effect = Effect.NOTHING
    assert (exploit is not None) == scanned[host]
    if exploit is not None:
        frequencies.add({(target, e.name): p for e, p in exploit_odds(machine, known[host]).items()}, (target, exploit))
        if routed[host]:
            effect = effect_of(
                BY_NAME[exploit], machine, running[host], restored[host] and model.rules == "leaderboard"
            )
    assert succeeded == (effect >= Effect.LOGIN)
    if step["observation"][4 * host + 1] == "0":  # Whether a break-in was noticed is not recorded apart from this.
        effect = UNNOTICED.get(effect, effect)
    return candidates.index(host) * len(Effect) + effect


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


def record(env, seed, steps=60):
    """An episode under a defender that often acts where the attacker is, which is where the quirks are."""
    rng = np.random.default_rng(seed)
    digits = lambda bits: "".join(map(str, bits))  # noqa: E731
    episode = {"first_observation": digits(env.reset(seed=seed)[0]), "steps": []}
    network = env.unwrapped.network
    focus, zeal = network.entry_hosts[-1], rng.uniform(0.3, 1)
    for _ in range(steps):
        action = int(rng.integers(env.action_space.n))
        if rng.random() < zeal:
            verb = rng.choice([Verb.Analyse, Verb.Remove, Verb.Restore, Verb.Decoy], p=[0.1, 0.25, 0.25, 0.4])
            fitting = np.flatnonzero((network.action_verbs == verb) & (network.action_hosts == focus))
            action = int(rng.choice(fitting)) if len(fitting) else action
        observation, reward, *_ = env.step(action)
        attack = last_attack(env)
        focus = network.host_number(attack[1]) if attack[1] in network.host_names else focus
        episode["steps"].append(
            {"action": action, "attack": attack, "observation": digits(observation), "reward": reward}
        )
    return episode


@everywhere
def test_twin_reproduces_every_recorded_step(traces, rules, attacker):
    episodes = [episode for episode in traces(rules) if episode["attacker"] == attacker]
    assert len(episodes) == (9 if attacker == "sleep" else 150)
    prove(episodes, rules, attacker)


@everywhere
def test_twin_reproduces_live_cyborg(rules, attacker):
    env = gymnasium.make("mobal/Cage2-v0", backend="cyborg", attacker=attacker, rules=rules)
    prove([record(env, seed) for seed in range(3 if attacker == "sleep" else 40)], rules, attacker)


def test_the_proof_notices_the_wrong_rule_set():
    env = gymnasium.make("mobal/Cage2-v0", backend="cyborg", rules="leaderboard")
    with pytest.raises((AssertionError, KeyError)):
        prove([record(env, seed) for seed in range(40)], "current", "b_line")


@pytest.mark.parametrize("rules", RULES)
def test_cyborg_replays_the_traces_from_the_official_files(reference, traces, rules):
    for attacker in ATTACKERS:
        env = gymnasium.make(
            "mobal/Cage2-v0",
            backend="cyborg",
            attacker=attacker,
            rules=rules,
            scenario_file=reference / "scenario" / "Scenario2.yaml",
        )
        for episode in [e for e in traces(rules) if e["attacker"] == attacker][::6]:
            env.reset(seed=episode["seed"])
            for step in episode["steps"]:
                observation, reward, *_ = env.step(step["action"])
                assert ("".join(map(str, observation)), reward) == (step["observation"], step["reward"])


@pytest.mark.parametrize("theta", [None, 0.5])
@pytest.mark.parametrize("attacker", ["b_line", "meander"])
def test_step_draws_from_the_branches(attacker, theta):
    """The proof above is about `branch`; this ties `step` to it."""
    model = Cage2(attacker, theta=theta)
    table = jnp.asarray(model.theta)

    @jax.jit
    def both(key, state, action):
        drawn = jax.vmap(model.step, (0, None, None, None))(jax.random.split(key, 2000), state, action, table)
        listed = jax.vmap(model.branch, (None, None, 0))(state, action, jnp.arange(model.n_branches))
        return drawn.state, listed.state, listed.probability(table)

    state, _ = model.reset(jax.random.key(0))
    for t, action in enumerate(np.random.default_rng(1).integers(145, size=80)):
        drawn, listed, odds = jax.device_get(both(jax.random.key(t), state, action))
        expected = defaultdict(float)
        for row, p in zip(np.stack(jax.tree.leaves(listed), 1), odds, strict=True):
            expected[tuple(row)] += p
        rows, counts = np.unique(np.stack(jax.tree.leaves(drawn), 1), axis=0, return_counts=True)
        for row, seen in zip(rows, counts, strict=True):
            assert stats.binomtest(seen, 2000, min(float(expected[tuple(row)]), 1)).pvalue > 1e-6
        state = jax.tree.map(lambda leaf: leaf[0], drawn)


def test_theta_matches_the_rates_measured_on_cyborg():
    measured = {
        "Enterprise0": [1, 0.26, 0.12, 0.085, 0.09],
        "Enterprise1": [0.94, 0.20],
        "User1": [1, 0.87, 0.84, 0.81, 0.80],
        "User2": [1, 0.25, 0.17, 0.125, 0.09],
        "User3": [0.92, 0.92, 0.87],
        "User4": [1, 1],
    }
    for name, rates in measured.items():
        np.testing.assert_allclose(
            Cage2().theta[HOST_NAMES.index(name), 2 ** np.arange(len(rates)) - 1], rates, atol=0.015
        )
