"""Scenario files as people write them, right and wrong."""

import gymnasium
import pytest
import yaml

from mobal_gym import UsageError
from mobal_gym.cage2 import OFFICIAL, read_network, simulator, write_network

CAGE2 = "mobal_gym:mobal/Cage2-v0"


@pytest.fixture
def file(tmp_path):
    return write_network(OFFICIAL, tmp_path / "network.yaml")


def change(file, path, value):
    document = inner = yaml.safe_load(file.read_text())
    *above, last = path.split(".")
    for key in above:
        inner = inner[key]
    inner[last] = value(inner[last]) if callable(value) else value
    file.write_text(yaml.safe_dump(document, sort_keys=False))
    return file


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_marks_line_ends_comments_and_anchors(file, encoding):
    text = file.read_text().replace(
        "  Op_Host0:\n    image: Gateway", "  Op_Host0: &plain  # One of three.\n    image: Gateway"
    )
    text = text.replace("  Op_Host1:\n    image: Gateway", "  Op_Host1:\n    <<: *plain")
    assert "*plain" in text
    file.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_network(file) == OFFICIAL
    assert gymnasium.make(CAGE2, backend="cyborg", scenario_file=file).reset()[0].shape == (52,)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("Hosts.User1.image", "gateway", r"line \d+: Hosts.User1.image .* did you mean 'Gateway'"),
        ("Hosts.User1.ConfidentialityValue", 3, "ConfidentialityValue is 3; give text"),
        ("Hosts.User1.ConfidentalityValue", "High", "did you mean 'ConfidentialityValue'"),
        ("Hosts.User1.info", {"Nowhere": {}}, "Hosts.User1.info.Nowhere"),
        ("Subnets.User.Hosts", ["User0", "User1"], "Hosts.User2 is in no subnet"),
        ("Agents.Blue.actions", ["Sleep", "Restor"], "did you mean 'Restore'"),
        ("Agents.Blue.INT.Hosts", {}, "INT.Hosts.Defender is not seen"),
        ("Hosts", lambda hosts: hosts | {f"H{n}": {} for n in range(20)}, "over the limit of 32"),
        ("Hosts.User1.ConfidentialityValue", None, "User1.ConfidentialityValue is empty"),
        ("Subnets.Operational.NACLs", {"Users": {"in": "None"}, "all": {"in": "all"}}, "did you mean 'User'"),
        ("Subnets.User.NACLs.all.in", "All", "NACLs.all.in .* did you mean 'all'"),
        ("Subnets.User.NACLs.all.in", "None", "NACLs.all.in is the unknown name"),
        ("Subnets", None, "Subnets is missing"),
        ("Subnets.User.NACLs", {f"N{n}": {} for n in range(100)}, "100 rules, over the limit"),
        ("Agents.Red.starting_sessions", [1] * 1001, "1,001 sessions, over the limit"),
    ],
)
def test_a_mistake_gets_its_place(file, path, value, message):
    with pytest.raises(UsageError, match=message):
        read_network(change(file, path, value))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: [1\nb: 2", "line 2 is not valid YAML"),
        ("Hosts: !!python/object/apply:os.getcwd []", "give plain data"),
        ("a: &a [*a]", "check its aliases"),
        (
            "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
            "check its aliases",
        ),
        ("a: 1\na: 2", "line 2: a is given twice"),
        ("[" * 100_000, "not valid YAML"),
        ("", "give a mapping"),
        ("a: !!bool maybe", "not valid YAML"),
        ("a: 1" + ":1" * 400_000, "number of 800,001 characters"),
        (f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 200}]", "characters of text"),
        ("Subnets: {}\nHosts:\n" + "".join(f" h{n}: 1\n" for n in range(20_000)), "20,000 hosts, over the limit"),
        ("Hosts: {}\nSubnets:\n" + "".join(f" s{n}: 1\n" for n in range(100)), "100 subnets, over the limit"),
    ],
    ids=range(12),
)
def test_what_is_no_scenario_is_refused_quickly(file, text, message):
    file.write_text(text)
    with pytest.raises(UsageError, match=message):
        read_network(file)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("Agents.Blue.actions", ["Sleep", "Misinform"]),
        ("Agents.Blue.starting_sessions", lambda sessions: sessions[:-1]),
        ("Agents.Blue.starting_sessions", lambda old: [old[0], old[1] | {"name": "hub"}, *old[2:]]),
        ("Subnets.Operational.NACLs", {}),
    ],
)
def test_the_twin_names_the_key_and_the_backend_that_can_play_it(file, path, value):
    with pytest.raises(UsageError, match=f"{path}.* use backend cyborg"):
        gymnasium.make(CAGE2, scenario_file=change(file, path, value))
    env = gymnasium.make(CAGE2, scenario_file=file, backend="cyborg")
    env.reset(seed=0)
    assert sum(env.step(0)[1] for _ in range(10)) < 0


@pytest.mark.parametrize("backend", ["jax", "cyborg"])
@pytest.mark.parametrize(
    ("attacker", "hosts"),
    [("b_line", ["Enterprise2"]), ("b_line", ["User1", "User2"]), ("meander", ["User1", "User2", "User3", "User4"])],
)
def test_a_network_on_which_cyborgs_attacker_raises_is_refused(file, backend, attacker, hosts):
    for host in hosts:
        change(file, f"Hosts.{host}.info", {host: {"Interfaces": "All"}})
    with pytest.raises(UsageError, match=f"{attacker} would raise"):
        gymnasium.make(CAGE2, backend=backend, attacker=attacker, scenario_file=file)
    plain = simulator.plain_challenge(attacker, file)
    with pytest.raises((KeyError, IndexError, NotImplementedError)) as raised:
        [plain.step(0) if step % 40 else plain.reset() for step in range(2000)]
    assert attacker in raised.traceback[-1].path.stem or attacker in raised.traceback[-2].path.stem


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("Agents.Red", lambda red: yaml.safe_load(yaml.safe_dump(red).replace("User0", "User1"))),
        ("Agents.Blue.reward_calculator_type", "Baseline"),
        ("Subnets.Enterprise.NACLs.User", {"in": [{"PortRange": 22}]}),
    ],
)
def test_a_file_that_cyborg_would_choke_on_later_is_refused_at_once(file, path, value):
    with pytest.raises(UsageError, match=f"CybORG cannot play .*{path}"):
        gymnasium.make(CAGE2, scenario_file=change(file, path, value), backend="cyborg")


@pytest.mark.parametrize("backend", ["jax", "cyborg"])
def test_users_who_cannot_scan_are_refused(file, backend):
    change(file, "Agents.Green.actions", ["Sleep"])
    with pytest.raises(UsageError, match="can scan no host"):
        gymnasium.make(CAGE2, scenario_file=file, backend=backend, green=True)


def without_user0(hosts):
    return {name: seen for name, seen in hosts.items() if name != "User0"}


@pytest.mark.parametrize(
    ("session", "known", "scans"),
    [({}, without_user0, False), ({"type": "shell"}, dict, False), ({"hostname": "User1"}, without_user0, True)],
)
def test_users_scan_only_through_a_session_that_cyborg_knows(file, session, known, scans):
    change(file, "Agents.Green.agent_type", "GreenAgent")
    change(file, "Agents.Green.starting_sessions", lambda sessions: [sessions[0] | session])
    network = read_network(change(file, "Agents.Green.INT.Hosts", known))
    assert network.users_scan.any() == scans
    for given in (file, write_network(network, file.with_name("written.yaml"))):
        env = gymnasium.make(CAGE2, backend="cyborg", attacker="sleep", scenario_file=given)
        env.reset(seed=0)
        assert any(env.step(0)[0].any() for _ in range(20)) == scans


def test_the_twin_refuses_more_subnets_than_its_sets_hold(file):
    empty = {f"Spare{n}": {"Hosts": [], "Size": 1, "NACLs": {"all": {"in": "all"}}} for n in range(30)}
    assert "at most 32 subnets" in read_network(change(file, "Subnets", lambda subnets: empty | subnets)).inexact


def test_a_folder_of_pictures_is_not_taken_for_images(file):
    (file.parent / "images").mkdir()
    (file.parent / "images/plot.png").touch()
    assert read_network(file) == OFFICIAL


def test_the_attackers_actions_are_in_the_official_order(reference):
    from mobal_gym.cage2.simulator import scenario

    official = yaml.safe_load((reference / "scenario" / "Scenario2.yaml").read_text())
    assert scenario()["Agents"]["Red"]["actions"] == official["Agents"]["Red"]["actions"]
