"""An episode costs the same alone, in a batch and in a compiled loop."""

import jax.numpy as jnp
import numpy as np
import pytest

from helpers import tiger
from mobal_agents import EpisodeLoop, JaxAgent, Task
from mobal_bench import evaluate, make_agent, verify
from mobal_bench._cli import main
from mobal_bench._tasks.cell import make_cell
from mobal_gym import ModelEnv
from running import stored_actions


class Alone:
    batch_size = 32

    def reset(self, seed):
        self.count = seed

    def act(self, observation):
        self.count += int(observation.sum())
        return self.count % 145


class Together(Alone):
    def reset_batch(self, seeds):
        self.counts = np.array(seeds)

    def act_batch(self, observations):
        self.counts += observations.sum(axis=1)
        return self.counts % 145


class SharesItsDice(Together):
    def reset_batch(self, seeds):
        self.counts = seeds[0] + np.arange(len(seeds))


class OneShort(Together):
    def act_batch(self, observations):
        return super().act_batch(observations)[1:]


@pytest.mark.slow
def test_only_the_two_methods_opt_in_and_the_costs_are_the_same(tmp_path):
    alone, together = evaluate([Alone, Together], episodes=520, steps=4, workers=0, out=tmp_path)
    assert (alone["batch"], together["batch"]) == (1, 500)
    assert alone["costs"] == together["costs"]
    assert len(stored_actions(tmp_path)) == len((tmp_path / "episodes.jsonl").read_text().splitlines()) == 1040
    assert verify(tmp_path)


class Wrapper:
    def __init__(self):
        self.inner = Together()

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def act(self, observation):
        return 140


class Subclass(Together):
    def act(self, observation):
        return 140


def test_batch_methods_of_another_agent_do_not_replace_its_own_act():
    for result in evaluate([Wrapper, Subclass], attacker="sleep", episodes=3, steps=4, workers=0):
        assert (result["batch"], result["costs"]) == (1, [4, 4, 4])


def test_a_run_of_batches_resumes_in_the_middle_of_one(tmp_path):
    task = {"steps": 4, "workers": 0, "episodes": 520}
    evaluate(Together, out=tmp_path, **task | {"episodes": 70})
    assert evaluate(Together, out=tmp_path, **task)[0]["costs"] == evaluate(Alone, **task)[0]["costs"]


def test_a_batch_of_the_wrong_size_is_an_illegal_action():
    assert "illegal action at step 0: actions has shape (2,)" in evaluate(OneShort, episodes=3, workers=0)[0]["error"]


@pytest.mark.slow
def test_workers_share_out_whole_batches():
    task = {"episodes": 1100, "steps": 4}
    assert evaluate(Together, workers=2, **task)[0]["costs"] == evaluate(Alone, workers=0, **task)[0]["costs"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "line"), [("Together", "ok    a batch agrees"), ("SharesItsDice", "FAIL  a batch agrees")]
)
def test_check_compares_both_ways(name, line, capsys):
    assert main(["check", f"{__file__}:{name}", "--steps", "5"]) == line.startswith("FAIL")
    assert line in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "settings", "size"),
    [
        ("recurrent-ppo", {"green": True}, 60),
        pytest.param("cardiff", {"hide_attacker": True}, 3, marks=pytest.mark.slow),
        pytest.param("mobal-plus", {"env": "recovery", "scenario": "misspecified"}, 3, marks=pytest.mark.slow),
        pytest.param("pomcp", {"env": "recovery", "components": 1}, 1, marks=pytest.mark.slow),
    ],
)
def test_a_compiled_loop_plays_the_episodes_of_a_plain_one(name, settings, size):
    told = {name: value for name, value in settings.items() if name != "green"}
    agent, model = make_agent(name, **told), make_cell(**settings).true_model()
    played, env = EpisodeLoop(agent, model, 25, size).play(range(size), range(7, 7 + size)), ModelEnv(model)
    for episode in range(size):
        observation, _ = env.reset(seed=episode)
        agent.reset(7 + episode)
        for action, cost in zip(played.actions[episode], played.costs[episode], strict=True):
            np.testing.assert_array_equal(agent.act(observation), action)
            observation, reward, *_ = env.step(action)
            assert cost == -reward


class Counts(JaxAgent):
    def begin(self, params, key, observation):
        return jnp.int32(0)

    def observe(self, params, key, memory, action, observation):
        return memory + 1

    def decide(self, params, key, memory):
        return memory, memory // 30


class Overrides(Counts):
    def act(self, observation):
        return 0


def test_a_compiled_loop_hides_no_illegal_action_and_skips_no_method():
    task = {"env": tiger(), "episodes": 45, "workers": 0}
    assert "illegal action at step 90: action is 3" in evaluate(Counts, **task)[0]["error"]
    assert EpisodeLoop.fits(Counts(Task(tiger())))
    assert evaluate(Overrides, **task)[0]["costs"] == [100] * 45


@pytest.mark.parametrize(("kind", "changes"), [(Overrides, {}), (Counts, {"carries_over": True})])
def test_a_jax_agent_with_its_own_act_or_a_memory_across_episodes_gets_no_batches(kind, changes):
    agent = type("Wide", (kind,), {"batch_size": 50, **changes})
    (result,) = evaluate(agent, env=tiger(), episodes=6, steps=5, workers=0)
    assert (result["status"], result["batch"]) == ("ok", 1)


@pytest.mark.slow
def test_a_built_in_agent_plays_copies_of_cyborg_as_it_plays_one(tmp_path):
    task = {"backend": "cyborg", "green": True, "steps": 12, "workers": 0}
    (together,) = evaluate("recurrent-ppo", episodes=53, out=tmp_path, **task).to_dict()["results"]
    (alone,) = evaluate("recurrent-ppo", episodes=15, **task).to_dict()["results"]
    assert (together["batch"], alone["batch"]) == (10, 1)
    assert together["costs"][:15] == alone["costs"]
    assert verify(tmp_path).confirmed == 53
