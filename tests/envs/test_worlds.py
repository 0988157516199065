"""The proof of the twin, on other networks and with each habit."""

import shutil

import gymnasium
import numpy as np
import pytest

from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import OFFICIAL, generate_network, read_network, simulator, write_network
from proof import prove, record

CAGE2 = "mobal_gym:mobal/Cage2-v0"
EVERYTHING = {"green": True, "delay": 3, "pause": 0.25, "exploit_choice": "uniform"}
PUBLIC = [
    f"Scenario2_{name}.yaml"
    for name in (
        "+_User5",
        "+_User5_User6",
        "+_User6",
        "-_User2",
        "-_User2_User4",
        "-_User4",
        "variant0",
        "variant3",
        "variant6",
    )
]
both_attackers = pytest.mark.parametrize("attacker", ["b_line", "meander"])


def prove_live(attacker, rules="leaderboard", episodes=8, **world):
    env = gymnasium.make(CAGE2, backend="cyborg", attacker=attacker, rules=rules, **world)
    prove([record(env, seed) for seed in range(episodes)], rules, attacker, **world)
    return env.unwrapped


@both_attackers
@pytest.mark.parametrize(
    "world",
    [
        *(pytest.param({name: value}, marks=pytest.mark.slow) for name, value in EVERYTHING.items()),
        pytest.param(
            {"exploit_choice": "last", "rules": "current", "scenario_file": "crossed-links"}, marks=pytest.mark.slow
        ),
        EVERYTHING,
    ],
    ids=str,
)
@pytest.mark.slow
def test_each_habit_alone_and_all_together(attacker, world):
    prove_live(attacker, episodes=40 if "green" in world else 10, **world)


@pytest.mark.slow
@both_attackers
@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_networks(reference, name, attacker):
    file = reference / "networks" / name
    env = prove_live(attacker, scenario_file=file, green="User2" in name, episodes=6)
    plain = simulator.plain_challenge(attacker, file)
    assert tuple(map(str, plain.possible_actions)) == env.network.action_names
    assert plain.observation_space.shape == env.observation_space.shape


@both_attackers
@pytest.mark.parametrize(("hosts", "world"), [(7, {}), pytest.param(32, EVERYTHING, marks=pytest.mark.slow)])
def test_generated_networks(tmp_path, attacker, hosts, world):
    file = write_network(generate_network(hosts, seed=1), tmp_path / "network.yaml")
    prove_live(attacker, scenario_file=file, episodes=6, **world)


@pytest.mark.slow
@both_attackers
def test_every_official_image_in_other_places_with_other_values(reference, tmp_path, attacker):
    shutil.copytree(reference / "scenario/images", tmp_path / "images")
    text = write_network(OFFICIAL, tmp_path / "network.yaml").read_text()
    for old, new in (
        ("Gateway", "linux_user_host1"),
        ("Internal", "linux_decoy_host"),
        ("windows_user_host2", "Kali_Box"),
        ("Low", "High"),
    ):
        text = text.replace(f": {old}\n", f": {new}\n", 1)
    (tmp_path / "network.yaml").write_text(text.replace("AvailabilityValue: High", "AvailabilityValue: Medium"))
    prove_live(attacker, scenario_file=tmp_path / "network.yaml", green=True, episodes=20)


@pytest.mark.parametrize("hosts", range(7, 33, 5))
def test_a_generated_network_follows_from_its_seed_and_survives_its_file(tmp_path, hosts):
    networks = [generate_network(hosts, seed) for seed in (0, 0, 1, 2)]
    assert networks[0] == networks[1] == read_network(write_network(networks[0], tmp_path / "network.yaml"))
    assert len(set(networks)) > 1
    assert {(each.n_hosts, each.obstacle("b_line"), each.obstacle("meander")) for each in networks} == {
        (hosts, None, None)
    }


def test_the_official_file_is_the_official_network(reference):
    assert Cage2(scenario_file=reference / "scenario/Scenario2.yaml") == Cage2()


def test_the_vector_env_takes_a_world():
    envs = gymnasium.make_vec(CAGE2, 4000, attacker="sleep", green=True, scenario_file=generate_network(20))
    envs.reset(seed=0)
    seen = envs.step(np.zeros(4000, int))[0]
    assert seen.shape == (4000, 80)
    assert seen.any(axis=1).mean() == pytest.approx(0.5, abs=0.03)


def test_an_attacker_of_your_own_plays_on_cyborg_and_follows_from_the_seed(tmp_path):
    (tmp_path / "red.py").write_text(
        "import numpy as np\nfrom CybORG.Agents import B_lineAgent\nfrom CybORG.Shared.Actions import Sleep\n"
        "class Late(B_lineAgent):\n"
        "    def get_action(self, seen, space):\n"
        "        self.left = getattr(self, 'left', np.random.randint(16, 40)) - 1\n"
        "        return super().get_action(seen, space) if self.left > 0 else Sleep()\n"
    )
    env = gymnasium.make(CAGE2, backend="cyborg", attacker=f"{tmp_path}/red.py:Late", delay=2)
    first, other, again = (record(env, seed, 40)["steps"] for seed in (0, 1, 0))
    assert first == again != other
    assert [step["attack"][0] for step in first[1:3]] == ["Sleep", "DiscoverRemoteSystems"]
    with pytest.raises(UsageError, match="use backend cyborg"):
        gymnasium.make(CAGE2, attacker=f"{tmp_path}/red.py:Late")


def test_a_changed_copy_has_the_simulators_theta_of_its_own_world_unless_theta_was_given():
    np.testing.assert_array_equal(Cage2().but(exploit_choice="last").theta, Cage2(exploit_choice="last").theta)
    assert (Cage2(theta=0.5).but(exploit_choice="last").theta == 0.5).all()


def test_a_misspelt_action_gets_a_hint_and_not_all_145_names():
    with pytest.raises(UsageError, match=r"did you mean 'DecoyHarakaSMPT Enterprise0'\?$"):
        OFFICIAL.action_number("DecoyHaraka Enterprise0")
