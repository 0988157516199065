"""The graph view, against a plain account of the network's file and of the episode."""

import gymnasium
import jax
import numpy as np
import pytest
import yaml
from gymnasium.utils.env_checker import check_env

from helpers import ROOT
from mobal_gym import UsageError
from mobal_gym.cage2 import OFFICIAL, Graph, GraphView, generate_network, read_network, write_network

CAGE2 = "mobal_gym:mobal/Cage2-v0"
FILE = ROOT / "tests/release/c80c76b/network.yaml"


def hosts_with(graph, network, feature):
    return {network.host_names[host] for host in np.flatnonzero(graph.feature(feature))}


def test_the_official_network_has_the_roles_of_its_map():
    graph = Graph.of(OFFICIAL)
    expected = {
        "foothold": {"User0"},
        "target": {"Op_Server0"},
        "entry host": {"User1", "User2", "User3", "User4"},
        "enterprise server": {"Enterprise0", "Enterprise1", "Enterprise2"},
        "entry server": {"Enterprise0", "Enterprise1"},
        "links to target": {"Enterprise2"},
        "guarded": {"Op_Host0", "Op_Host1", "Op_Host2", "Op_Server0"},
        "value 1": {"Enterprise0", "Enterprise1", "Enterprise2", "Op_Server0"},
        "image Internal": {"Enterprise1", "Enterprise2"},
    }
    assert {name: hosts_with(graph, OFFICIAL, name) for name in expected} == expected


@pytest.mark.parametrize("hosts", [7, 19, 32])
def test_it_shows_what_the_file_says(hosts, tmp_path):
    file = write_network(generate_network(hosts, 3), tmp_path / "network.yaml")
    document, graph = yaml.safe_load(file.read_text()), Graph.of(read_network(file), 32)
    names = list(document["Hosts"])
    for host, (name, entry) in enumerate(document["Hosts"].items()):
        (subnet,) = (each["Hosts"] for each in document["Subnets"].values() if name in each["Hosts"])
        assert {names[other] for other in np.flatnonzero(graph.subnets[host])} == set(subnet)
        assert {names[other] for other in np.flatnonzero(graph.links[host])} == set(entry["info"]) - {name}
        assert graph.feature(f"image {entry['image']}")[host]
    assert not graph.array[hosts:].any()


def test_its_actions_are_each_of_the_networks_useful_ones_once():
    graph, numbers = Graph.of(OFFICIAL, 20), Graph.action_numbers(OFFICIAL, 20)
    useful = [name for name, fits in zip(OFFICIAL.action_names, OFFICIAL.action_mask, strict=True) if fits]
    assert sorted(OFFICIAL.action_names[number] for number in numbers[graph.mask]) == sorted(set(useful) - {"Monitor"})
    for host, verb in np.argwhere(graph.mask & (np.arange(8) > 0)):
        kind, name = OFFICIAL.action_names[numbers[host, verb]].split()
        assert name == OFFICIAL.host_names[host]
        assert kind.startswith(Graph.VERBS[verb].split()[0])


@pytest.mark.parametrize("backend", ["jax", "cyborg"])
def test_it_follows_the_episode(backend):
    options = {"attacker": "meander", "backend": backend, "scenario_file": FILE}
    view, plain = GraphView(gymnasium.make(CAGE2, **options), 12), gymnasium.make(CAGE2, **options)
    network, rng = read_network(FILE), np.random.default_rng(0)
    numbers = Graph.action_numbers(network, 12)
    for seed in range(2):
        first, scanned, decoys = Graph(view.reset(seed=seed)[0]), set(), set()
        assert np.array_equal(first.array, Graph.of(network, 12).array)
        plain.reset(seed=seed)
        for _ in range(80):
            host, verb = int(rng.choice([0, 1, 2, 8, 11])), int(rng.integers(8))
            is_allowed = first.mask[host, verb] and (host, verb) not in decoys
            observation, reward, *_ = view.step((host, verb))
            bits, plain_reward, *_ = plain.step(numbers[host, verb] if is_allowed else network.idle)
            graph, bits = Graph(observation), bits.reshape(-1, 4)
            scanned |= {number for number, row in enumerate(bits.tolist()) if row[:2] == [1, 0]}
            if is_allowed and Graph.VERBS[verb] == "Restore":
                decoys = {each for each in decoys if each[0] != host}
            decoys |= {(host, verb)} if is_allowed and verb >= 4 else set()
            assert (reward, graph.features[:9, :4].tolist()) == (plain_reward, bits.tolist())
            assert set(np.flatnonzero(graph.feature("ever scanned"))) == scanned
            assert set(map(tuple, np.argwhere(first.mask != graph.mask))) == decoys
            assert {(h, 4 + n) for n in range(4) for h in np.flatnonzero(graph.feature(f"runs Decoy {n}"))} == decoys
            last = {(h, v) for v in range(1, 8) for h in np.flatnonzero(graph.feature(f"last action {Graph.VERBS[v]}"))}
            assert last == ({(host, verb)} if is_allowed and verb else set())
            assert np.array_equal(view.action_masks(), graph.mask.ravel())


def test_a_batch_in_jax_follows_each_episode_as_numpy_does():
    rng = np.random.default_rng(1)
    singles = [Graph.of(OFFICIAL, 15)] * 4
    batch, after = Graph(np.stack([each.array for each in singles])), jax.jit(Graph.after)
    for _ in range(30):
        actions, observations = rng.integers(24, size=4), rng.integers(2, size=(4, 52))
        singles = [graph.after(*step) for graph, *step in zip(singles, actions, observations, strict=True)]
        batch = after(batch, actions, observations)
    assert np.array_equal(batch.array, [each.array for each in singles])


def test_a_graph_instance_has_the_hosts_and_both_kinds_of_edge():
    view = GraphView(gymnasium.make(CAGE2), max_hosts=20, as_graph=True)
    instance, _ = view.reset(seed=0)
    assert instance in view.observation_space
    assert len(instance.nodes) == 13
    assert np.array_equal(instance.edge_links[instance.edges == 0], np.argwhere(OFFICIAL.links))
    assert np.sum(instance.edges == 1) == 4 * 3 + 4 * 3 + 5 * 4


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("floats", [False, True])
def test_gymnasium_accepts_it_and_can_make_it_again(floats):
    view = GraphView(gymnasium.make(CAGE2, float_observations=floats), max_hosts=16)
    check_env(view, skip_render_check=True)
    assert gymnasium.make(view.spec).observation_space == view.observation_space


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ((13, 0), "host is 13"),
        ((0, "Restor"), "Restore"),
        (104, "action is 104"),
        ((1, 2, 3), "a verb"),
        (0.5, "whole"),
    ],
)
def test_a_wrong_action_is_refused(action, message):
    view = GraphView(gymnasium.make(CAGE2))
    view.reset(seed=0)
    with pytest.raises(UsageError, match=message):
        view.step(action)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GraphView(gymnasium.make(CAGE2), max_hosts=12), "from 13 to 32"),
        (lambda: GraphView(gymnasium.make("mobal_gym:mobal/Recovery-v0")), "defender's observations"),
        (lambda: GraphView(gymnasium.make("mobal_gym:mobal/Cage2Red-v0")), "defender's observations"),
        (lambda: GraphView(gymnasium.make_vec(CAGE2, 2)), "Cage2Networks-v0"),
    ],
)
def test_what_it_cannot_show_is_refused(make, message):
    with pytest.raises(UsageError, match=message):
        make()


def test_plain_bits_and_a_pair_are_not_taken_for_a_view_and_a_number():
    with pytest.raises(UsageError, match="no graph view"):
        Graph(np.zeros(52)).feature("suspected")
    with pytest.raises(UsageError, match="in place of the pair"):
        Graph.of(FILE).after((1, 3), np.zeros(36))
