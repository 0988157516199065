"""The belief about each host by itself, against games that were really played."""

from functools import cache

import jax
import numpy as np
import pytest

from mobal_agents.problems.cage2._adversary.host_filter import Access, HostFilter
from mobal_gym import Cage2
from mobal_gym.cage2 import OFFICIAL, Cage2Game

pytestmark = pytest.mark.slow
GAMES, ENTRY = 4000, ["Sweep User", "Scan User1", "Exploit User1", "Escalate User1"]


@cache
def parts():
    game, host_filter = Cage2Game(), HostFilter(Cage2("sleep"))

    def step(key, state, belief, action, move):
        after = game.step(key, state, action, move)
        defended = host_filter.defended(belief, action, after.blue_observation)
        return after, host_filter.attacked(belief, defended, action, after.blue_observation)

    first = jax.tree.map(
        lambda leaf: np.broadcast_to(leaf, (GAMES, *np.shape(leaf))), (game.reset(), host_filter.begin())
    )
    return host_filter.hosts, first, jax.jit(jax.vmap(step))


def play(actions, moves):
    """Each of `moves` is a function of the attackers' observations."""
    _, (now, belief), step = parts()
    for number, (action, move) in enumerate(zip(actions, moves, strict=True)):
        keys = jax.random.split(jax.random.key(number), GAMES)
        now, belief = step(keys, now.state, belief, np.resize(action, GAMES), np.resize(move(now), GAMES))
    return jax.device_get((now, belief))


def true_access(state):
    shell, lasting, root, file = (
        (hosts[:, None] >> parts()[0]) & 1 == 1 for hosts in (state.shell, state.lasting, state.root, state.malware)
    )
    cases = {Access.ROOT: root, Access.LASTING: lasting & file, Access.LOGIN: lasting, Access.REMOVABLE: shell}
    return np.select([*cases.values(), file], [*cases, Access.FILE_LEFT], Access.CLEAN)


@pytest.mark.parametrize(
    ("host", "decoy", "moves"),
    [
        ("User1", "DecoyApache User1", ENTRY[:3]),
        ("User2", "DecoyFemitter User2", ["Sweep User", "Scan User2", "Exploit User2"]),
        ("Enterprise1", "DecoyFemitter Enterprise1", [*ENTRY, "Scan Enterprise1", "Exploit Enterprise1"]),
    ],
)
def test_after_an_exploit_alert_it_has_the_games_frequencies(host, decoy, moves):
    actions = [OFFICIAL.action_names.index(name) for name in (decoy, *["Sleep"] * (len(moves) - 1))]
    now, belief = play(actions, [lambda now, name=name: OFFICIAL.red_action_names.index(name) for name in moves])
    number = OFFICIAL.host_names.index(host)
    alerted, place = now.blue_observation[:, 4 * number + 1] == 1, parts()[0].tolist().index(number)
    frequencies = np.bincount(true_access(now.state.hosts)[alerted, place], minlength=len(Access)) / alerted.sum()
    assert alerted.sum() > 250
    np.testing.assert_allclose(belief.access[alerted, place].mean(axis=0), frequencies, atol=0.05)


def test_in_random_games_it_never_rules_out_the_truth():
    generator = np.random.default_rng(0)

    def any_move(now):
        return np.argmax(generator.random((GAMES, 56)) * OFFICIAL.red_action_mask(np.asarray(now.red_observation)), 1)

    hosts = parts()[0]
    useful = np.flatnonzero(np.isin(OFFICIAL.action_hosts, hosts))
    now, belief = play(generator.choice(useful, (60, GAMES)), [any_move] * 60)
    truth = true_access(now.state.hosts)
    assert set(truth.ravel()) == set(Access)
    np.testing.assert_allclose(belief.access.sum(axis=-1), 1, atol=1e-4)
    assert np.take_along_axis(belief.access, truth[..., None], axis=-1).min() > 0
    assert np.mean(belief.access.argmax(axis=-1) == truth) > 0.85
    np.testing.assert_array_equal(belief.decoys, jax.vmap(lambda each: each.get(hosts))(now.state.hosts.decoys))
