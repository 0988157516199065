"""`mobal/Cage2Networks-v0`: which networks it draws, and that its one step plays each as CybORG does."""

from collections import Counter
from functools import cache
from operator import itemgetter

import gymnasium
import jax
import numpy as np
import pytest
from scipy import stats

from helpers import ROOT
from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import OFFICIAL, Cage2Networks, Graph, GraphView, generate_network, read_network, write_network
from mobal_gym.cage2._networks.layout import layout_of
from proof import prove, record

NETWORKS, CAGE2 = "mobal_gym:mobal/Cage2Networks-v0", "mobal_gym:mobal/Cage2-v0"
FILE = ROOT / "tests/release/c80c76b/network.yaml"


@cache
def drawn(count, **options):
    model = Cage2Networks(**options)
    states, _ = jax.device_get(jax.jit(jax.vmap(model.reset))(jax.random.split(jax.random.key(0), count)))
    states = [jax.tree.map(itemgetter(number), states) for number in range(count)]
    return states, [model.network_of(state) for state in states]


def test_a_drawn_network_is_the_one_that_it_says_and_survives_a_file(tmp_path):
    states, networks = drawn(400)
    for state, network in zip(states, networks, strict=True):
        np.testing.assert_equal(state.layout, layout_of(network, 16))
        assert np.array_equal(state.graph.array, Graph.of(network, 16).array)
    assert read_network(write_network(networks[0], tmp_path / "network.yaml")) == networks[0]


def test_by_default_the_networks_differ_and_some_have_few_decoys_or_none():
    _, networks = drawn(400)
    kinds = Counter(sum(name.startswith("Decoy") for name in each.action_names) // each.n_hosts for each in networks)
    assert len(set(networks)) > 380
    assert {network.n_hosts for network in networks} == {8, 9, 11, 12, 14, 15, 16}
    assert stats.chisquare([kinds[8], kinds[0], 400 - kinds[8] - kinds[0]], [280, 60, 60]).pvalue > 0.001


@pytest.mark.slow
def test_they_are_drawn_as_generate_network_draws_them():
    _, networks = drawn(1500, hosts=21, decoys=1)
    generated = [generate_network(21, seed) for seed in range(1500)]
    for fact in (
        lambda network: tuple(np.bincount(network.subnets)),
        lambda network: (network.images[1], network.images[3], network.images[-1]),
        lambda network: (network.images[-2], network.links[-2].argmax()),
    ):
        ours, theirs = Counter(map(fact, networks)), Counter(map(fact, generated))
        assert set(ours) == set(theirs)
        assert stats.chi2_contingency([[ours[each], theirs[each]] for each in ours]).pvalue > 0.001


def assert_steps_as_the_twin(model, state, twin, episodes=40):
    """From the same keys, the step that takes the network as data must give all that the network's own twin gives."""
    numbers = jax.numpy.asarray(Graph.action_numbers(twin.network, len(state.graph.array)).ravel())
    world = jax.tree.map(jax.numpy.asarray, state.hidden.world)

    def step(carry, key):
        ours, theirs = carry
        step_key, action_key = jax.random.split(key)
        alerted = ours.graph.feature("ever scanned")[:, None]
        action = ours.graph.as_played(jax.random.categorical(action_key, (3.0 * alerted + 2 * ours.graph.mask).ravel()))
        ours, _, cost = model.step(step_key, ours, action, ())
        theirs, bits, their_cost = twin.step(step_key, theirs, numbers[action], twin.theta)
        seen = ours.graph.features[: twin.network.n_hosts, :4].ravel()
        return (ours, theirs), ((seen, cost, ours.hidden.root), (bits, their_cost, theirs.root))

    def episode(state, key):
        first = twin.first_state()._replace(attacker=state.hidden.attacker, waiting=state.hidden.waiting, world=world)
        return jax.lax.scan(step, (state, jax.tree.map(jax.numpy.asarray, first)), jax.random.split(key, 100))[1]

    keys = jax.random.split(jax.random.key(1), episodes)
    ours, theirs = jax.device_get(jax.jit(jax.vmap(episode, (None, 0)))(state, keys))
    np.testing.assert_equal(ours, theirs)
    assert ours[1].max() > 1


CASES = [
    ({"hosts": 12, "max_hosts": 16, "decoys": 0.5}, "meander", "leaderboard", {"green": True}),
    ({"hosts": 32, "decoys": 1}, "b_line", "current", {"exploit_choice": "uniform", "pause": 0.2}),
    ({"hosts": 27, "max_hosts": 32, "decoys": 1}, "meander", "current", {"exploit_choice": "last"}),
    ({"hosts": 7, "decoys": 0}, "b_line", "leaderboard", {"green": True, "delay": 3}),
    ({"networks": [FILE, "shuffled-hosts"]}, "b_line", "leaderboard", {}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("options", "attacker", "rules", "habits"), CASES)
def test_its_step_is_that_of_a_twin_which_is_proved_against_cyborg(options, attacker, rules, habits):
    world = {"pause": 0.0, "delay": 0, "exploit_choice": "favourite", **habits}
    users = 0.5 * world.pop("green", False)
    model = Cage2Networks(**options, attacker=attacker, rules=rules, users=users, **world)
    state, _ = jax.jit(model.reset)(jax.random.key(5))
    network = model.network_of(state)
    real = gymnasium.make(CAGE2, backend="cyborg", attacker=attacker, rules=rules, scenario_file=network, **habits)
    # With fewer episodes, a host's exploits are too few for the normal bound on their frequency.
    prove([record(real, seed) for seed in range(40)], rules, attacker, scenario_file=network, **habits)
    assert_steps_as_the_twin(model, state, Cage2(attacker, rules, scenario_file=network, **habits))


@pytest.mark.slow
def test_the_environment_names_its_network_and_reveals_the_parts_of_its_cost():
    env = gymnasium.make(NETWORKS, networks=[FILE, OFFICIAL], attacker="b_line", reveal=True, render_mode="ansi")
    met, total = set(), Counter()
    for seed in range(6):
        graph = Graph(env.reset(seed=seed)[0])
        network = env.unwrapped.network
        met.add(network)
        assert np.array_equal(graph.array, Graph.of(network, 13).array)
        for step in range(40):
            observation, reward, *_, info = env.step((network.foothold, "restore" if step % 7 == 0 else "Decoy 0"))
            assert sum(info["cost_parts"].values()) == pytest.approx(-reward)
            assert info["cost_parts"]["access"] == pytest.approx(
                network.values @ (info["truth"]["access"][: network.n_hosts] == 2)
            )
            assert np.array_equal(env.unwrapped.action_masks(), Graph(observation).mask.ravel())
            total.update(info["cost_parts"])
    assert met == {OFFICIAL, read_network(FILE)}
    assert total["Restore"] == 36
    assert total["Impact"] > 0
    assert network.host_names[-1] in env.render()


@pytest.mark.slow
def test_a_batch_has_a_mask_for_each_copy_and_the_view_gives_graph_instances():
    envs = gymnasium.make_vec(NETWORKS, 3)
    observations, _ = envs.reset(seed=4)
    assert np.array_equal(envs.action_masks(), Graph(observations).mask.reshape(3, -1))
    view = GraphView(gymnasium.make(NETWORKS), as_graph=True)
    instance, _ = view.reset(seed=5)
    assert np.array_equal(instance.nodes[:, 8:], Graph(observations[1]).features[: view.unwrapped.network.n_hosts])
    assert view.step((0, "Analyse"))[0] in view.observation_space


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hosts": 33}, "from 7 to 32"),
        ({"hosts": (8, 16)}, "could mean two things"),
        ({"hosts": 9, "networks": [None]}, "only one"),
        ({"hosts": 20, "max_hosts": 16}, "from 20 to 32"),
        ({"networks": []}, "from 1"),
        ({"networks": {"generated-10": 1, "generated-20": 0}}, "takes no weights"),
        ({"networks": ["generated-10", 3]}, r"networks\[1\] is refused"),
        ({"decoys": 2}, "from 0 to 1"),
        ({"moved_links": 0.5}, "own links"),
        ({"scenario_file": FILE}, "networks instead"),
        ({"host": 9}, "hosts"),
        ({"backend": "cyborg"}, "only the twin"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(UsageError, match=message):
        gymnasium.make(NETWORKS, **options)


@pytest.mark.slow
def test_a_batch_plays_the_episodes_of_single_environments_across_a_reset():
    envs, env = gymnasium.make_vec(NETWORKS, 3, max_episode_steps=8), gymnasium.make(NETWORKS, max_episode_steps=8)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=(12, 3))
    batch = [envs.reset(seed=4)[0], *(envs.step(action)[0] for action in actions)]
    single = [env.reset(seed=5)[0], *(env.step(action)[0] for action in actions[:8, 1])]
    np.testing.assert_array_equal(np.array(batch)[:9, 1], single)
    links = Graph(np.array(batch)).links
    assert np.all(links[9:] == links[9])
    assert np.any(links[9] != links[8])
