"""The planners on networks for which nothing was fitted."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from helpers import random_states
from mobal_agents._plans.features import OFFLINE
from mobal_agents._values.feature_mdp import Effort, FeatureMDP, Table
from mobal_agents.problems.cage2 import Cage2Moves, defended_hosts, next_decoy
from mobal_agents.problems.cage2._features.b_line import BLineFeatures
from mobal_agents.problems.cage2._features.guide import Cage2Guide
from mobal_agents.problems.cage2._features.learning_guide import WorldsGuide
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, OFFICIAL, Cage2Worlds, generate_network

FEW_DECOYS = replace(
    OFFICIAL, _defences=tuple(kind for kind in OFFICIAL._defences if kind not in ("DecoyHarakaSMPT", "DecoyFemitter"))
)


def test_the_next_decoy_passes_over_the_kinds_that_the_defender_lacks():
    network = FEW_DECOYS
    hosts, placed = np.indices((network.n_hosts, 16), np.uint32).reshape(2, -1)
    for host, decoys, action in zip(hosts, placed, np.asarray(next_decoy(network, hosts, placed)), strict=True):
        left = [each for bit, each in enumerate(network.decoy_actions[host]) if not decoys >> bit & 1]
        assert action == next((each for each in left if each != network.idle), network.idle)
    assert any(row[0] == network.idle != row[1] for row in network.decoy_actions)


def test_in_a_world_that_is_in_doubt_a_hosts_only_decoy_is_started():
    lacking = [kind for kind in OFFICIAL._defences if kind.startswith("Decoy") and kind != "DecoyApache"]
    network = replace(OFFICIAL, _defences=tuple(kind for kind in OFFICIAL._defences if kind not in lacking))
    model = Cage2Worlds(Cage2(scenario_file=network))
    actions, _ = Cage2Guide(model).options(model.reset(jax.random.key(0))[0])
    assert network.action_number("DecoyApache Enterprise0") in actions


def test_a_dear_host_is_defended_whatever_its_name():
    def with_first_host(**changes):
        return replace(OFFICIAL, _sites=(OFFICIAL._sites[0]._replace(**changes), *OFFICIAL._sites[1:]))

    cheap, dear = (with_first_host(image="Gateway", value=value) for value in (0.1, 10.0))
    assert set(defended_hosts(dear)) - set(defended_hosts(cheap)) == {0}
    assert dear.action_number("Restore Defender") in Cage2Moves(Cage2(scenario_file=dear)).direct_actions


def test_the_tables_rows_stand_for_decoys_that_the_defender_can_start():
    features = BLineFeatures(Cage2(scenario_file=FEW_DECOYS))
    rows = np.arange(sum(features.block_sizes), dtype=np.int32)
    states = jax.jit(jax.vmap(features.state))(rows)
    for host, actions in enumerate(FEW_DECOYS.decoy_actions):
        startable = sum(1 << bit for bit, action in enumerate(actions) if action != FEW_DECOYS.idle)
        assert np.all(
            np.asarray(jax.vmap(lambda state, host=host: state.decoys.get(host))(states)) | startable == startable
        )


@pytest.mark.slow
def test_gates_of_one_kind_share_their_blocks_and_keep_their_values():
    model = Cage2(scenario_file=generate_network(32, 2))
    states, sizes, values = random_states(model, 200, 20), [], []
    for pool_gates in (False, True):
        features = BLineFeatures(model, pool_gates=pool_gates)
        solved = FeatureMDP(Table(Cage2Guide(model), features), 0.9).solve_all(model.theta, Effort(1e-5, 2000))
        sizes.append(len(solved))
        values.append(solved[jax.vmap(features.index)(states)][~jax.vmap(features.is_undecided)(states)])
    assert sizes[1] < sizes[0]
    assert jnp.ptp(values[0]) > 5
    np.testing.assert_allclose(*values, atol=1e-3)


def hidden_attackers_guide(network, **options):
    return WorldsGuide(Cage2(ATTACKERS, scenario_file=network, **options), theta_is_known=True)


@pytest.mark.parametrize(("hosts", "seed"), [(7, 0), (10, 1), (20, 1), (32, 1), (32, 2)])
def test_the_blocks_of_a_generated_network_ship(hosts, seed):
    features = hidden_attackers_guide(generate_network(hosts, seed)).hypotheses["b_line"]
    assert len(features._shipped_table(0.97)) == sum(features.block_sizes)


def test_no_blocks_ship_for_a_network_that_differs_on_b_lines_path():
    usual = generate_network(7)
    dear = replace(usual, _sites=(*usual._sites[:-1], usual._sites[-1]._replace(value=1.0)))
    open_subnets = replace(usual, _subnets=tuple(each._replace(guarded=False) for each in usual._subnets))
    no_remove = replace(usual, _defences=tuple(kind for kind in usual._defences if kind != "Remove"))
    guides = [*map(hidden_attackers_guide, (dear, open_subnets, no_remove, replace(usual, outage_cost=1.0)))]
    guides.append(hidden_attackers_guide(usual, theta=0.5))
    assert [guide.hypotheses["b_line"]._shipped_table(0.97) for guide in guides] == [None] * len(guides)
    assert hidden_attackers_guide(usual).hypotheses["b_line"]._shipped_table(0.9) is None


@pytest.mark.slow
def test_the_shipped_blocks_are_those_that_another_network_would_solve():
    guide = hidden_attackers_guide("generated-20")
    features = guide.hypotheses["b_line"]
    solved = FeatureMDP(Table(guide, features), 0.97).solve_all(guide.model.theta, OFFLINE)
    np.testing.assert_allclose(features._shipped_table(0.97), solved, atol=2e-3)
