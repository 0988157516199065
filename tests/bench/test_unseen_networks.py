"""The suite `networks`: its networks, and whom it scores."""

import gymnasium
import numpy as np
import pytest

from mobal_agents import GraphAgent, Task
from mobal_baselines._cage2 import graph_ppo
from mobal_bench import Total, evaluate, make_entry
from mobal_bench._cli import main
from mobal_bench._leaderboard import entry_file, official
from mobal_bench._reports.charts.of_scores import cost_against_size
from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import OFFICIAL, Graph, generate_network, read_network
from mobal_gym.cage2._twin.network_prior import NetworkPrior
from proof import prove, record

NAMES = {cell.settings["scenario_file"] for cell in official.cells_of(["networks"]).values()}
BRIEFLY = {"suite": "networks", "episodes": 1, "steps": 3, "workers": 0}


class Restorer(GraphAgent):
    def choose(self, graph):
        suspected = graph.feature("suspected")
        return suspected.argmax(), "Restore" if suspected.any() else "Sleep"


class Untold:
    def reset(self, seed):
        pass

    def act(self, observation):
        return 0


def test_training_draws_none_of_its_networks_and_none_as_large_as_some():
    priors = NetworkPrior(), graph_ppo._training_model(Task(Cage2()))._prior
    drawn = {each.n_hosts for prior in priors for each in prior.patterns}
    played = {read_network(name).n_hosts for name in NAMES}
    assert (len(NAMES), drawn & played) == (5, set())
    assert max(drawn) < sorted(played)[-2]


def test_the_shuffled_network_is_the_official_one_with_every_host_elsewhere():
    shuffled = read_network("shuffled-hosts")
    order = [shuffled.host_number(name) for name in OFFICIAL.host_names]
    graph, usual = Graph.of(shuffled), Graph.of(OFFICIAL)
    assert all(place != host for host, place in enumerate(order))
    assert np.array_equal(graph.features[order], usual.features)
    assert np.array_equal(graph.links[order][:, order], usual.links)
    assert np.array_equal(graph.subnets[order][:, order], usual.subnets)


def test_the_other_networks_are_what_their_names_say():
    assert read_network("generated-20") == generate_network(20, 1)
    assert not read_network("no-decoys").decoy_capacity.any()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "attacker"), [("shuffled-hosts", "b_line"), ("no-decoys", "meander")])
def test_the_twin_plays_them_as_cyborg_does(name, attacker):
    real = gymnasium.make("mobal_gym:mobal/Cage2-v0", backend="cyborg", attacker=attacker, scenario_file=name)
    prove([record(real, seed) for seed in range(8)], "leaderboard", attacker, scenario_file=name)


@pytest.fixture(scope="module")
def results():
    return evaluate(Restorer, **BRIEFLY | {"steps": 100, "episodes": 2})


@pytest.mark.slow
def test_a_graph_agent_gets_a_total(results):
    (total,) = results.to_dict()["totals"]
    assert len(results) == 10
    assert total["total"] == pytest.approx(sum(result["cost_mean"] for result in results))


@pytest.mark.slow
def test_the_report_plots_each_networks_cost_at_its_number_of_hosts(results):
    (board,) = (table for table in results._tables if table.total)
    for chart, attacker in zip(cost_against_size(board), ("b_line", "meander"), strict=True):
        (line,) = chart.series
        played = [each for each in results if each["attacker"] == attacker]
        networks = [read_network(each["settings"]["scenario_file"]) for each in played]
        points = [
            (net.n_hosts, each["cost_mean"])
            for net, each in zip(networks, played, strict=True)
            if net.decoy_capacity.any()
        ]
        assert np.c_[line.x, line.y] == pytest.approx(np.array(sorted(points)))
    assert "Cost against size" in results.to_html()
    assert "networks-size.pdf" in results.to_pdf()


class LastDecoy(GraphAgent):
    def choose(self, graph):
        return np.flatnonzero(graph.mask)[-1]


@pytest.mark.slow
def test_an_entry_holds_the_high_action_numbers_of_a_large_network(short_suites, tmp_path):
    evaluate(LastDecoy, suite="networks", out=tmp_path / "run", workers=0)
    about = {"description": "A rule", "uses_model": False, "training_steps": 0, "source": "here"}
    file = make_entry(tmp_path / "run", tmp_path / "last.json", name="last", **about)
    assert max(task.actions.max() for task in entry_file.read(file).tasks) > 255
    assert main(["verify", str(file), "--workers", "0"]) == 0


def test_a_size_for_a_cell_that_the_total_lacks_is_refused():
    with pytest.raises(UsageError, match="sizes names 'large'"):
        Total("rooms", {"small": {"rooms": 4}}, sizes={"By rooms": {"small": 4, "large": 16}})


@pytest.mark.parametrize(("agent", "message"), [(Untold, "not told the network"), ("cardiff", "tied to the official")])
def test_an_agent_that_is_tied_to_one_network_is_refused(agent, message):
    with pytest.raises(UsageError, match=message):
        evaluate(agent, **BRIEFLY)
