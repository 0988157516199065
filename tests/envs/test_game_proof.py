"""The twin against CybORG for every move: it is given CybORG's choices, and must show what CybORG showed each side."""

from collections import Counter
from functools import cache

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mobal_gym.cage2 import RULES, SHIPPED_ATTACKERS, Cage2Game, Effect, Events, Move, generate_network
from mobal_gym.cage2.host_sets import has
from proof import DIFFERENCES_OF_THE_RULES, Frequencies, effect_taken, in_batches, record, users_branch
from sample_attackers import Wild

EVERYTHING = {"green": True, "delay": 3, "pause": 0.2, "exploit_choice": "uniform"}


@cache
def on_cyborg(attacker, episodes, rules, steps, **world):
    env = gymnasium.make("mobal/Cage2-v0", backend="cyborg", attacker=attacker, rules=rules, **world)
    watch = lambda: {"red": env.unwrapped._red_observation()}  # noqa: E731
    return [record(env, seed, steps, least_zeal=0, watch=watch) for seed in range(episodes)]


@cache
def probes(rules, **world):
    game = Cage2Game(rules, **world)
    model, hosts = game.model, jnp.arange(game.network.n_hosts)

    def before(state, blue, red):
        defended, _ = model.defend(state.hosts, blue)
        move, host = game._aim(state.discoveries, red)
        base, slope, entry = jax.vmap(lambda effect: model.effect_odds(defended, move, host, effect))(
            jnp.arange(len(Effect))
        )
        facts = defended.scanned_decoys.get(hosts), defended.decoys.get(hosts), has(defended.restored, hosts)
        facts += has(defended.scanned, hosts), model._dynamics.reachable(defended, hosts)
        return move, host, base + slope * jnp.ravel(model.theta)[entry], facts

    def after(state, blue, red, events):
        defended, traces = model._dynamics.defend(state.hosts, blue)
        return game._finish(state._replace(hosts=defended, events=events, blue_action=blue), traces, red)

    return game, *map(in_batches, (lambda _: game.reset(), before, after))


def prove_game(attacker, episodes, rules="leaderboard", twins_rules=None, steps=80, **world):
    """Returns how often each move was made, by whether it worked."""
    recorded = on_cyborg(attacker, episodes, rules, steps, **world)
    game, begin, before, after = probes(twins_rules or rules, **world)
    network, now = game.network, begin(np.arange(episodes))
    assert np.array_equal(now.red_observation, [episode["red"] for episode in recorded])
    frequencies, made = Frequencies(), Counter()
    for t in range(steps):
        shown = [episode["steps"][t] for episode in recorded]
        seen = np.array([step["red"] for step in shown])
        blue = np.array([step["action"] for step in shown])
        red = network._red_view.split(seen).last_move.argmax(axis=1).astype(np.uint32)
        moves, hosts, odds, facts = before(now.state, blue, red)
        effects, scans = np.zeros((2, episodes), np.uint32)
        for number, step in enumerate(shown):
            users_branch(step, game.model, frequencies)
            if step["users"] in network.host_names:
                scans[number] = 1 << network.host_number(step["users"])
            if moves[number] == Move.EXPLOIT:
                effect = effects[number] = effect_taken(
                    step, game.model, rules, frequencies, *(each[number] for each in facts)
                )
                frequencies.add({each.name: min(odds[number, each], 1) for each in Effect}, Effect(effect).name)
            made[network.red_action_names[red[number]], step["attack"][3]] += 1
        allowed = network.red_action_mask(np.asarray(now.red_observation))[np.arange(episodes), red]
        events = Events(moves, hosts, effects, scans if game.model.habits.green else None)
        now = after(now.state, blue, red, events)
        wrong = [
            (network.red_observation_names[bit], shown[row]["attack"])
            for row, bit in np.argwhere(now.red_observation != seen)
        ]
        assert not wrong, t
        assert ["".join(map(str, row)) for row in now.blue_observation] == [step["observation"] for step in shown], t
        np.testing.assert_allclose(-now.cost, [step["reward"] for step in shown], atol=1e-5)
        assert now.success.tolist() == [step["attack"][3] for step in shown]
        assert not (now.success & ~allowed).any()
    frequencies.check()
    return made


def test_wild_attackers():
    prove_game(Wild, 30)


@pytest.mark.slow
@pytest.mark.parametrize("rules", RULES)
def test_every_move_is_covered_where_it_works_and_where_it_fails(rules):
    made = prove_game(Wild, 200, rules, steps=100)
    names = Cage2Game().network.red_action_names
    hopeless = {"Sleep", "Exploit Defender", "Escalate Defender", *(name for name in names if "Impact" in name)}
    assert {name for name, worked in made if worked} == {*names} - hopeless | {"Impact Op_Server0"}
    sure = {"Sweep User", "Scan User0", "Escalate User0"}
    assert {name for name, worked in made if not worked} == {*names} - sure


@pytest.mark.slow
def test_the_proof_notices_the_wrong_rule_set():
    with pytest.raises(AssertionError, match=DIFFERENCES_OF_THE_RULES):
        prove_game(Wild, 200, "leaderboard", twins_rules="current", steps=100)


@pytest.mark.slow
def test_with_users_and_every_habit():
    prove_game(Wild, 20, "current", **EVERYTHING)


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    [
        {"green": True},
        {"exploit_choice": "last", "scenario_file": "crossed-links"},
        {"scenario_file": generate_network(7, 1)},
        {"scenario_file": generate_network(32, 1), "green": True},
    ],
    ids=str,
)
def test_in_other_worlds(world):
    prove_game(Wild, 40, **world)


@pytest.mark.slow
@pytest.mark.parametrize("attacker", SHIPPED_ATTACKERS)
def test_trained_attackers(attacker):
    prove_game(attacker, 12)
