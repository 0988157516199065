"""Agents that play through text: `TextAgent`, and `llm` against a server of our own."""

import itertools
import json
import os
import random
import threading
from functools import partial

import gymnasium
import numpy as np
import pytest

from chat_server import ChatServer, rule
from helpers import mobal
from mobal_agents import Task, TextAgent
from mobal_baselines import LLM
from mobal_bench import evaluate, load, verify
from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import HOST_NAMES, action_number

TASK, QUIET = Task(Cage2()), np.zeros(52, np.int8)
BRIEFLY = {"episodes": 6, "steps": 12, "workers": 0}
KEY = "sk-0123456789abcdef"
UPSTREAM_FAILURE = json.dumps({"choices": [{"finish_reason": "error", "message": {"content": ""}}]})
IN_PARTS = json.dumps({"choices": [{"message": {"content": [{"text": "Restore"}, {"text": " User1"}]}}]})


class ByName:
    def reset(self, seed):
        pass

    def act(self, observation):
        hosts = np.flatnonzero(observation[3::4])
        return f"restore {HOST_NAMES[hosts[0]]}" if len(hosts) else "Sleep"


class ByNumber(ByName):
    def act(self, observation):
        return action_number(super().act(observation).replace("restore", "Restore"))


class ByNameInBatches(ByName):
    def reset_batch(self, seeds):
        pass

    def act_batch(self, observations):
        return [*map(self.act, observations)]


def through_text(task, concurrency=1):
    return TextAgent(task, rule, concurrency=concurrency)


def llm(server, **options):
    return ("llm", {"url": server.url, "model": "rule", **options})


def first_action(agent):
    agent.reset(0)
    return agent.act(QUIET)


@pytest.mark.parametrize("backend", [pytest.param("jax", marks=pytest.mark.slow), "cyborg"])
def test_a_rule_costs_the_same_through_text_names_and_numbers(backend):
    with ChatServer() as server:
        agents = [ByNumber, ByName, ByNameInBatches, through_text, (through_text, {"concurrency": 4}), llm(server)]
        expected, *others = (result["costs"] for result in evaluate(agents, backend=backend, **BRIEFLY))
    assert len(set(expected)) > 1
    assert others == [expected] * 5


def test_a_defender_may_answer_an_attacker_with_names():
    def rewards(defender):
        env = gymnasium.make("mobal_gym:mobal/Cage2Red-v0", defender=defender)
        env.reset(seed=0)
        env.action_space.seed(0)
        return [env.step(env.action_space.sample(env.unwrapped.action_masks().astype(np.int8)))[1] for _ in range(40)]

    assert rewards(ByName) == rewards(ByNumber) != [0] * 40


def test_a_wrong_name_fails_with_the_nearest_one():
    class Misspelt(ByName):
        def act(self, observation):
            return "Restor User1"

    (result,) = evaluate([Misspelt], **BRIEFLY)
    assert "Restore User1" in result["error"]


def test_the_model_is_shown_the_prompt_and_the_last_few_steps():
    agent = TextAgent(TASK, lambda messages: "Hmm.\nanalyse user1", prompt="Be {brief}. {briefing}", history=2)
    agent.reset(0)
    for _ in range(4):
        agent.act(QUIET)
    system, *turns = (message["content"] for message in agent.requests[0][-1].messages)
    assert system == f"Be {{brief}}. {agent.wording.briefing}"
    played = "Action: Analyse User1"
    assert [turn.splitlines()[0] for turn in turns] == ["Step 2", played, "Step 3", played, "Step 4"]


def test_an_unclear_reply_is_asked_again_once_and_then_played_as_sleep_and_counted(tmp_path):
    def mumbling(task):
        replies = itertools.cycle(["Hmm", "Restore User1", "Hmm", "Well", "Analyse User1"])
        return TextAgent(task, lambda messages: (next(replies), 10, 1))

    results = evaluate(mumbling, episodes=2, steps=3, workers=0, out=tmp_path)
    counts = {"replies": 10, "unclear_replies": 6, "unclear_steps": 2, "prompt_tokens": 100, "reply_tokens": 10}
    assert results[0]["chat"] == load(tmp_path)[0]["chat"] == {"wording": 1, **counts}
    record = json.loads((tmp_path / "episodes.jsonl").read_text().splitlines()[0])
    assert record["actions"] == [action_number("Restore User1"), 0, action_number("Analyse User1")]
    assert "| 60.0% | 55 |" in " ".join(results.to_markdown().split())


def test_the_episodes_of_a_task_wait_on_the_server_at_once():
    everyone = threading.Barrier(16, timeout=20)
    with ChatServer(lambda messages: [everyone.wait(), "Sleep"][1]) as server:
        (result,) = evaluate([llm(server, concurrency=16, retries=0)], suite="short", steps=2, workers=0)
    assert (result["status"], len(server.requests)) == ("ok", 64)


@pytest.mark.slow
def test_time_outs_rate_limits_and_server_errors_are_tried_again():
    def answer(messages):
        server.seconds = 0
        return next(answers)

    answers = iter([(429, "{}"), (503, "{}"), None, (200, UPSTREAM_FAILURE), (200, IN_PARTS)])
    with ChatServer(answer) as server:
        agent = LLM(TASK, url=server.url + "/", model="rule", request={"temperature": 0}, retries=3)
        assert first_action(agent) == action_number("Restore User1")
        assert {(each["path"], each["model"], each["temperature"]) for each in server.requests} == {
            ("/v1/chat/completions", "rule", 0)
        }
    with ChatServer(seconds=1) as slow, pytest.raises(LLM.ServerError, match="raise the option timeout"):
        first_action(LLM(TASK, url=slow.url, model="rule", timeout=0.1, retries=1))
    assert len(slow.requests) == 2


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((401, "{}"), "set MOBAL_LLM_KEY"),
        ((200, "<html>"), "no chat completion"),
        ((500, "{}"), "answered 500"),
        ((200, UPSTREAM_FAILURE), "reported an error"),
    ],
)
def test_a_server_that_keeps_failing_is_never_scored_as_sleep(answer, message):
    with ChatServer(lambda messages: answer) as server:
        (result,) = evaluate([llm(server, retries=1)], **BRIEFLY)
    assert (result["status"], result["costs"]) == ("failed", [None] * 6)
    assert message in result["error"]


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_run_resumes_after_its_server_was_killed_and_pays_for_no_finished_episode(tmp_path, workers):
    def at_random(messages):
        return f"Analyse {random.choice(HOST_NAMES)}"

    def until_killed(messages):
        if len(first.requests) <= 12 * 5 + 6:
            return at_random(messages)
        first.stop()

    play = partial(evaluate, suite="short", episodes=22, steps=5, out=tmp_path, workers=workers)
    first = ChatServer(until_killed)
    (stopped,) = play([llm(first, concurrency=4, retries=1)])
    assert "repeat the command to resume" in stopped["error"]
    with ChatServer(at_random, first.server_port) as second:
        (result,) = play([llm(second, concurrency=3)])
    assert (result["costs"][:12], len(second.requests)) == (stopped["costs"][:12], 10 * 5)
    records = map(json.loads, (tmp_path / "episodes.jsonl").read_text().splitlines())
    assert [record["episode"] for record in records if "episode" in record] == list(range(22))
    assert verify(tmp_path)


def test_a_resume_sees_a_changed_prompt_without_asking_the_model(tmp_path, monkeypatch):
    def agent(task):
        return TextAgent(task, rule, prompt=os.environ["PROMPT"])

    monkeypatch.setenv("PROMPT", "{briefing}")
    evaluate({"mine": agent}, out=tmp_path, **BRIEFLY)
    monkeypatch.setenv("PROMPT", "Do your best.")
    with pytest.raises(UsageError, match="now goes differently"):
        evaluate({"mine": agent}, out=tmp_path, **BRIEFLY | {"episodes": 8})


def test_the_key_goes_to_the_server_and_nowhere_else(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("MOBAL_LLM_KEY", f"{KEY}\r\n")
    answers = itertools.chain([f"Your key is {KEY}.\nSleep"] * 2, itertools.repeat((401, f"{KEY} is wrong")))
    with ChatServer(lambda messages: next(answers)) as server:
        results = evaluate([llm(server, concurrency=1)], episodes=2, steps=2, workers=0, out=tmp_path)
    assert {each["key"] for each in server.requests} == {f"Bearer {KEY}"}
    written = [file.read_text() for file in tmp_path.iterdir()]
    assert "MOBAL_LLM_KEY is wrong" in results[0]["error"]
    assert KEY not in "".join([*written, results.to_json(), *capfd.readouterr()])


def test_another_providers_key_and_address_are_not_used(monkeypatch):
    with ChatServer() as server, ChatServer() as other:
        monkeypatch.setenv("OPENAI_API_KEY", KEY)
        monkeypatch.setenv("OPENAI_BASE_URL", other.url)
        first_action(LLM(TASK, url=server.url, model="rule"))
        with pytest.raises(UsageError, match="url"):
            evaluate([("llm", {"model": "rule"})], **BRIEFLY)
    assert ([each["key"] for each in server.requests], other.requests) == (["Bearer none"], [])


@pytest.mark.parametrize(
    "option",
    ["url=", "url=127.0.0.1:1/v1", f"url=http://me:{KEY}@127.0.0.1:1", f"url=http://127.0.0.1:1?k={KEY}", f"key={KEY}"],
)
def test_a_wrong_address_is_refused_before_anything_is_stored(tmp_path, option):
    options = {"model": "rule", "url": "http://127.0.0.1:1"} | dict([option.split("=", 1)])
    with pytest.raises(UsageError, match=r"url|has no option") as refusal:
        evaluate([("llm", options)], out=tmp_path / "run", **BRIEFLY)
    assert KEY not in str(refusal.value)
    assert not (tmp_path / "run").exists()


def test_a_replay_shows_the_prompts_and_replies_as_inert_text_and_asks_nothing(tmp_path):
    reply = "\x1b[2J</script><b>\ud800\nAction: Sleep"
    with ChatServer(lambda messages: reply) as server:
        evaluate([llm(server)], episodes=1, steps=2, workers=0, out=tmp_path / "run")
        shown = mobal("replay", tmp_path / "run").stdout
        mobal("replay", tmp_path / "run", "--html", tmp_path / "replay.html")
        assert mobal("export", tmp_path / "run", "--beliefs", "--out", tmp_path / "episodes.npz").returncode
    assert len(server.requests) == 2
    assert all(text in shown for text in ("| You defend", "| Step 2\n", "|  [2J</script><b> \n  | Action: Sleep"))
    assert "</script><b>" not in (tmp_path / "replay.html").read_text()


def test_a_check_passes_a_model_that_samples_and_plays_it_one_episode():
    with ChatServer(lambda messages: f"Analyse {random.choice(HOST_NAMES)}") as server:
        options = "--option", f"url={server.url}", "--option", "model=rule"
        checked = mobal("check", "llm", *options, "--steps", 3, "--workers", 0)
    assert (checked.returncode, len(server.requests)) == (0, 3)


def test_the_short_suite_quotes_the_papers_beside_the_challenges_winner():
    table = evaluate("sleep", suite="short", episodes=1, workers=0).to_markdown(quotes=True)
    rows = {line.split("|")[3].strip(): line for line in table.splitlines() if "(quoted)" in line}
    assert all(name in rows[cost] for cost, name in (("3.47", "CardiffUni"), ("14.00", "16233"), ("16.10", "16205")))
