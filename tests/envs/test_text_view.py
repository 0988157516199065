"""CAGE-2 as text: the words, the parser and the wrapper."""

import hashlib
import re
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

from mobal_gym import UsageError
from mobal_gym.cage2 import ACTION_NAMES, OFFICIAL, TextView, Wording, read_network
from mobal_gym.cage2._networks.replies import ReplyParser

CAGE2 = "mobal_gym:mobal/Cage2-v0"
WORDING, LARGE = Wording(), Wording("generated-32")
ACTIVITY = {"none": [0, 0], "scan": [1, 0], "exploit": [1, 1], "unknown": [0, 1]}
COMPROMISE = {"none": [0, 0], "unknown": [1, 0], "user": [0, 1], "privileged": [1, 1]}


def bits_of(text, network):
    lines = (re.fullmatch(r"(.+): activity (\w+), compromise (\w+)", line).groups() for line in text.split("\n"))
    *named, (_, others) = ((host, ACTIVITY[activity] + COMPROMISE[access]) for host, activity, access in lines)
    return [bit for host in network.host_names for bit in dict(named).get(host, others)]


def parsed(reply, wording=WORDING):
    number = wording.parse(reply)
    return None if number is None else wording.network.action_names[number]


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.integers(0, 1), min_size=52, max_size=52))
def test_the_text_turns_back_into_the_bits(bits):
    assert bits_of(WORDING.describe(np.array(bits)), OFFICIAL) == bits


def test_the_words_of_version_1_never_change():
    words = WORDING.briefing + WORDING.describe(np.arange(52) % 3 == 0) + WORDING.describe(np.zeros(52))
    assert hashlib.sha256(words.encode()).hexdigest()[:16] == "fcc635c2b10c065e"
    with pytest.raises(UsageError, match="version is 2"):
        Wording(version=2)


def test_the_briefing_offers_just_the_actions_that_can_be_taken():
    for network in map(read_network, (None, "no-decoys", "generated-20")):
        lines = re.findall(r"- (\w+): .*; can run (.*)", Wording(network).briefing)
        offered = {f"{decoy} {host}" for host, decoys in lines for decoy in decoys.split(", ")}
        assert offered == {name for name in np.array(network.action_names)[network.action_mask] if "Decoy" in name}
    assert "decoy, named" not in Wording("no-decoys").briefing


@pytest.mark.parametrize("form", ["{}", "Action: {}", "I have thought.\n\n`{}`", '{{"action": "{}"}}'])
def test_every_action_is_read_from_its_name(form):
    assert tuple(parsed(form.format(name)) for name in ACTION_NAMES) == ACTION_NAMES
    names = LARGE.network.action_names
    assert tuple(parsed(form.format(name.upper()), LARGE) for name in names) == names


@pytest.mark.parametrize(
    "reply",
    [
        "restore user1.",
        "RESTORE User 1",
        "**Action:** `Restore User1`",
        "### Final Answer\n\n- **Restore** User1",
        "1. Analyse User2 would be slow.\n2. Action: Restore User1",
        "Remove User1 would fail, and I will not Sleep.\r\nAction: Restore User1\r\nReason: then I can Analyse User2.",
        "Restore User1\n\nThis is better than to Analyse User1, or to Remove User1.",
        "Action: Restore User1, because Remove User2 cannot work",
        "Action: Analyse User1\nWait, that tells nothing new.\nAction: Restore User1",
        "Answer: Restore User1\nAlternatives:\n- Analyse User1\n- Sleep",
        "Action: Restore\nHost: User1",
        "The final answer is Restore User1.",
        "I could Analyse User2. In the end I choose to restore User1.",
        "<think>\nAction: Analyse User2\n</think>\nRestore User1",
        "Action: Sleep\n</think>Restore User1",
        "<answer>Restore User1</answer>",
        'Restore(hostname="User1")',
        "```python\nRestore(session=0, agent='Blue', hostname='User1')\n```",
        '```json\n{"hostname": "User1", "action": "restore", "reason": "Action: Analyse User2"}\n```',
        '{"thought": "Sleep?", "action": {"name": "Restore", "parameters": {"hostname": "User1"}}}',
        'The set {User1} is hit. {"action": "Restore User1"}',
        "{'action': 'Restore', 'hostname': 'User1'}",
        "\ufeffAction = restore_user1",
        "Action: Remove User1\n\n**Revised Action:** Restore User1",
        "Action: Remove User1\n\nTherefore, final action: Restore User1",
        "Action: Restore User1\n\nAlternatives considered:\n- Action: Remove User1\n- Action: Sleep",
        "Action: Restore User1\n\nNext action: Analyse User2",
        "Previous action: Sleep\nNext action: Restore User1",
        "### Sleep\nIt does nothing.\n\nSo I will go with Restore User1.",
        "I'll restore User1 right away.\nContinue to monitor the network for further activity.",
        "Action: Restore User1\n<reasoning>Sleep</reasoning>",
        "The best action is to restore User1.",
        "Action: Restore - User1 (cheaper than Remove)",
        'Action: Restore User1\n\nThe action is justified. Reason for this action: access. {"confidence": 0.9}',
        '{"response": "Action: Restore User1"}',
        '{"action": "Restore", "args": ["User1"]}',
        "Action: Restore\nTarget host: User1",
        "## Action\nRestore User1\nThat is my choice",
    ],
)
def test_the_final_answer_counts(reply):
    assert parsed(reply) == "Restore User1"


@pytest.mark.parametrize(
    ("reply", "name"),
    [
        ("Analyze op\\_server0", "Analyse Op_Server0"),
        ("Action: start the Apache decoy on Enterprise 0", "DecoyApache Enterprise0"),
        ('{"action": "Decoy", "decoy_type": "HarakaSMTP", "host": "Defender"}', "DecoyHarakaSMPT Defender"),
        ('{"action": "Monitor", "hostname": "User1"}', "Monitor"),
    ],
)
def test_other_spellings_are_read(reply, name):
    assert parsed(reply) == name


@pytest.mark.parametrize(
    "reply",
    [
        "",
        "Restore",
        "Restore User10",
        "Action: Decoy User1",
        "Restore User1 or Analyse User1",
        "Action: Restore User1 and User2",
        "I would not Restore User1.",
        "Don't Restore User1",
        "I could Restore User1.",
        "Restore User1?",
        "We need to Restore User1 at some point. Let me look further.",
        "Options:\n- Restore User1\n- Analyse User1",
        "Restore User1\nAction: Reboot User1",
        "<think>Action: Restore User1",
        '{"reason": "Restore User1"}',
        "One option is to Remove User1, but",
        "Remove User1 is useless here.",
        "If it is hit I will Restore User1.",
        "I will not Restore User1.",
        "**Analyse User1**\nIt is free.\n**Restore User1**\nIt costs 1.",
        "Action: Analyse User1\nOn second thoughts:\nRestore User1",
        "__import__('os').abort()",
    ],
)
def test_an_unclear_reply_gives_no_action(reply):
    assert parsed(reply) is None


def test_hosts_that_cannot_be_told_apart_and_missing_actions_are_unclear():
    twins = replace(OFFICIAL, _sites=(OFFICIAL._sites[0]._replace(name="user_1"), *OFFICIAL._sites[1:]))
    assert ReplyParser(twins).action("Restore User1") is None
    assert parsed("DecoyApache User1", Wording("no-decoys")) is None


@pytest.mark.slow
@pytest.mark.parametrize("piece", ["{", '{"a":', "<think>", "*", " ", "\n", "action ", "a. ", "Restore User2 ", "1"])
def test_the_answer_is_found_after_a_megabyte_of_anything(piece):
    """A pattern that took quadratic time would not end."""
    filler = piece * (1_000_000 // len(piece))
    assert parsed(f"{filler}</think>\nAction: Restore User1") == "Restore User1"
    assert parsed(f"{filler}}}\nAction: none") is None


@pytest.mark.parametrize("backend", ["jax", "cyborg"])
def test_the_view_plays_the_episode_of_the_bits(backend):
    plain, view = (gymnasium.make(CAGE2, backend=backend, scenario_file="generated-10") for _ in range(2))
    view, network = TextView(view), read_network("generated-10")
    assert bits_of(view.reset(seed=1)[0], network) == plain.reset(seed=1)[0].tolist()
    for step, number in enumerate(np.random.default_rng(0).integers(len(network.action_names), size=30)):
        is_unclear = step % 3 == 0
        text, reward, *_, info = view.step("Hmm." if is_unclear else f"Action: {network.action_names[number]}")
        bits, expected, *_ = plain.step(0 if is_unclear else number)
        assert (bits_of(text, network), reward, info["unclear"]) == (bits.tolist(), expected, is_unclear)
        assert text in view.observation_space


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_is_a_gymnasium_environment_and_refuses_what_is_not_its_own():
    view = TextView(gymnasium.make(CAGE2))
    check_env(view, skip_render_check=True)
    with pytest.raises(UsageError, match="give text"):
        view.step(3)
    with pytest.raises(UsageError, match="put TextView directly around"):
        TextView(gymnasium.make("CartPole-v1"))
