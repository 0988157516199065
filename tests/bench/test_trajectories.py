"""`trajectories` and `mobal export`, against the environments played by hand."""

import csv
import json
import shutil
import textwrap
from collections import OrderedDict

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import mobal_bench
from helpers import ROOT, mobal
from mobal_bench import evaluate, load, trajectories
from mobal_bench._episodes import growing_arrays
from mobal_bench._runs import store
from mobal_gym import ModelEnv, Recovery, UsageError
from release_facts import RELEASES

HOSTILE = '=HYPERLINK("x")'
TASK = {"steps": 20, "episodes": 6, "workers": 0}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("episodes") / "run"
    evaluate({HOSTILE: "decoy-react", "idle": "sleep"}, backend=["jax", "cyborg"], out=out, **TASK)
    return out


def by_hand(env, played, row):
    """Yields what the environment gives for the episode in that row."""
    observation, info = env.reset(seed=int(played.seeds[row]))
    yield observation, None, info
    for action in played.actions[row, : played.lengths[row]]:
        observation, reward, *_, info = env.step(action)
        yield observation, -reward, info


@pytest.mark.parametrize("backend", ["jax", "cyborg"])
def test_the_arrays_are_what_the_environment_gives_for_those_actions(run, backend):
    played = trajectories(run, HOSTILE, backend=backend, episodes=[4, 1])
    (result,) = (each for each in mobal_bench.load(run) if (each["agent"], each["backend"]) == (HOSTILE, backend))
    assert played.episodes.tolist() == [4, 1]
    assert (played.observations.shape, played.actions.shape) == ((2, 21, 52), (2, 20))
    np.testing.assert_allclose(played.costs.sum(axis=1), [result["costs"][4], result["costs"][1]])
    np.testing.assert_allclose(sum(played.cost_parts.values()), played.costs, atol=1e-12)
    env = gymnasium.make("mobal/Cage2-v0", backend=backend, reveal=True)
    for step, (observation, cost, info) in enumerate(by_hand(env, played, 1)):
        np.testing.assert_array_equal(played.observations[1, step], observation)
        np.testing.assert_equal({name: each[1, step] for name, each in played.truth.items()}, info["truth"])
        if step:
            assert played.costs[1, step - 1] == cost
            assert {name: each[1, step - 1] for name, each in played.cost_parts.items()} == info["cost_parts"]


def test_both_backends_give_the_same_names_and_types(run):
    def forms(backend):
        played = trajectories(run, "idle", backend=backend, episodes=[0])
        arrays = {"observations": played.observations, "actions": played.actions} | played.truth | played.cost_parts
        return [(name, each.dtype, each.shape) for name, each in arrays.items()], played.labels

    assert forms("jax") == forms("cyborg")


def test_the_worst_episode_is_the_costliest(run):
    every, worst = (trajectories(run, HOSTILE, backend="jax", episodes=each) for each in (None, "worst"))
    assert len(every) == 6
    assert worst.episodes.tolist() == [every.costs.sum(axis=1).argmax()]
    shown = mobal("replay", run, "--agent", HOSTILE, "--episode", "worst", "--until", 0)
    assert f"episode {worst.episodes[0]} of seed 0" in shown.stdout


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "there are the agents .*; name one with agent="),
        ({"agent": "idle"}, "add one of these: backend='jax' | backend='cyborg'"),
        ({"agent": "idel"}, "idle"),
        ({"agent": "idle", "attacker": "meander"}, "holds no task with"),
        ({"agent": "idle", "backend": "jax", "episodes": 3}, r"such as \[3\] or range\(20\)"),
        ({"agent": "idle", "backend": "jax", "episodes": []}, "give their numbers"),
        ({"agent": "idle", "backend": "jax", "episodes": [0, 6]}, "holds no episode 6 of idle"),
        ({"agent": "idle", "backend": "jax", "beliefs": True}, "has no method explain"),
    ],
)
def test_a_choice_that_is_unclear_or_wrong_is_refused(run, given, message):
    with pytest.raises(UsageError, match=message):
        trajectories(run, **given)


def test_what_is_no_run_is_refused_for_what_it_is(run, tmp_path):
    with pytest.raises(UsageError, match="run is a Results; give the path"):
        trajectories(load(run))
    trajectories(run, "idle", backend="jax").save(tmp_path / "saved.npz")
    with pytest.raises(UsageError, match="is a zip archive"):
        trajectories(tmp_path / "saved.npz")


def rewritten(run, folder, change):
    """A copy of the run, with `change` applied to the list of its records."""
    shutil.copytree(run, folder)
    records = list(store.read_log(run, store.read_manifest(run)[0]))
    (folder / store.LOG).write_bytes(b"".join(map(store.line_of, change(records))))
    return folder


def test_a_cost_that_the_actions_do_not_earn_is_refused(run, tmp_path):
    def cheaper(records):
        return [each | {"step_costs": [0.0] * 20, "cost": 0.0} if each["episode"] == 2 else each for each in records]

    edited = rewritten(run, tmp_path / "run", cheaper)
    assert len(trajectories(edited, "idle", backend="jax", episodes=[1, 3])) == 2
    with pytest.raises(UsageError, match=r"episode 2 in .* is not what its actions give now: step \d+ costs"):
        trajectories(edited, "idle", backend="jax")


def test_an_unfinished_run_gives_the_episodes_that_it_has(run, tmp_path, capsys):
    partial = rewritten(run, tmp_path / "run", lambda records: [each for each in records if each["episode"] % 2][::-1])
    some, every = (trajectories(each, "idle", backend="jax") for each in (partial, run))
    assert "holds only 3 of the 6 episodes" in capsys.readouterr().err
    assert some.episodes.tolist() == [1, 3, 5]
    np.testing.assert_array_equal(some.truth["access"], every.truth["access"][1::2])
    with pytest.raises(UsageError, match="holds no episode 2"):
        trajectories(partial, "idle", backend="jax", episodes=[1, 2])


def test_too_many_episodes_are_refused_with_a_number_that_fits(run, monkeypatch):
    monkeypatch.setattr(growing_arrays, "MAX_BYTES", 10_000)
    with pytest.raises(UsageError, match="ask for at most 2 episodes"):
        trajectories(run, "idle", backend="cyborg")
    assert len(trajectories(run, "idle", backend="cyborg", episodes=range(2))) == 2


@pytest.mark.parametrize("release", RELEASES, ids=lambda each: each.name)
@pytest.mark.slow
def test_the_parts_add_up_to_every_stored_cost_of_each_release(release, monkeypatch):
    monkeypatch.chdir(release)
    manifest, entries = store.read_manifest(release / "run")
    backends = set()
    for number, entry in enumerate(entries):
        chosen = {name: value for name, value in entry.cell.to_dict().items() if name != "episodes"}
        played = trajectories("run", entry.agent.label, training_run=entry.agent.training_run, trust=True, **chosen)
        stored = {each["episode"]: each["step_costs"] for each in store.read_log(release / "run", manifest, number)}
        if entry.cell.env in ("cage2", "recovery"):
            assert "other" not in played.cost_parts
            np.testing.assert_allclose(sum(played.cost_parts.values()), [*map(stored.get, played.episodes)], atol=1e-9)
            backends.add(entry.cell.backend)
    assert backends == {"jax", "cyborg"}


@pytest.mark.slow
def test_an_entry_gives_its_episodes_even_against_an_attacker_that_only_it_holds():
    entry = ROOT / "benchmarks/entries/self-play-ppo.json"
    result = next(each for each in mobal_bench.load(entry) if each["attacker"].startswith("attacker-"))
    chosen = {"attacker": result["attacker"], "training_run": result["training_run"]}
    played = trajectories(entry.parent, "self-play-ppo", episodes="worst", **chosen)
    assert played.costs.sum() == pytest.approx(max(result["costs"]))
    with pytest.raises(UsageError, match="cannot be built, since another version"):
        trajectories(entry, episodes=[0], beliefs=True, **chosen | {"training_run": 1, "attacker": "b_line"})


def test_the_table_has_each_step_and_keeps_text_as_text(run, tmp_path):
    played = trajectories(run, HOSTILE, backend="jax")
    frame = played.to_frame()
    row = frame[(frame.episode == 3) & (frame.step == 7)].iloc[0]
    assert len(frame) == 6 * 20
    assert row["action_name"] == played.labels["actions"][played.actions[3, 7]]
    assert row["truth.attacker_move_name"] == played.labels["attacker_move"][played.truth["attacker_move"][3, 7]]
    assert row.filter(like="observation.").tolist() == played.observations[3, 7].tolist()
    assert frame["cost.Restore"].sum() == played.cost_parts["Restore"].sum() > 0
    assert (frame["truth.access.User0"] == 2).all()

    assert mobal("export", run, "--agent", HOSTILE, "--backend", "jax", "--out", tmp_path / "a.CSV").returncode == 0
    with (tmp_path / "a.CSV").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [*rows[0]] == [*frame.columns]
    assert {each["agent"] for each in rows} == {f"'{HOSTILE}"}
    assert [float(each["cost"]) for each in rows] == frame.cost.tolist()


def test_the_file_of_arrays_opens_without_pickle(run, tmp_path):
    flags = ["--agent", "idle", "--backend", "jax", "--episode", 5, "--episode", 0, "--out", tmp_path / "a.npz"]
    assert mobal("export", run, *flags).stdout.startswith("wrote 2 episodes")
    played = trajectories(run, "idle", backend="jax", episodes=[5, 0])
    with np.load(tmp_path / "a.npz", allow_pickle=False) as arrays:
        record = json.loads(arrays["record"].item())
        np.testing.assert_array_equal(arrays["truth/access"], played.truth["access"])
        np.testing.assert_array_equal(arrays["cost_parts/Impact"], played.cost_parts["Impact"])
        np.testing.assert_array_equal(arrays["seeds"], played.seeds)
    assert (record["format"], record["agent"], record["task"]["steps"]) == (1, "idle", 20)
    assert "ends in .npz or .csv" in mobal("export", run, "--out", tmp_path / "a.json").stderr


def replays_in_its_own_environment(dataset):
    env = dataset.recover_environment()
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(dataset.episode_indices), strict=True):
        seen = [env.reset(seed=int(about["seed"]))[0]]
        for step, action in enumerate(episode.actions):
            observation, *outcome, _ = env.step(action)
            assert outcome == [episode.rewards[step], episode.terminations[step], episode.truncations[step]]
            seen.append(observation)
        np.testing.assert_array_equal(episode.observations, seen)
    return env


def test_minari_loads_the_episodes_and_rebuilds_their_environment(run, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    command = ["export", run, "--agent", HOSTILE, "--backend", "jax", "--episodes", 2, "--minari"]
    assert mobal(*command, "cage2/mine-v0").returncode == 0
    dataset = minari.load_dataset("cage2/mine-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (2, 40)
    assert replays_in_its_own_environment(dataset).spec.id == "mobal/Cage2-v0"
    np.testing.assert_allclose(sum(dataset[1].infos["cost_parts"].values())[1:], -dataset[1].rewards, atol=1e-12)
    assert "has cage2/mine-v0 already" in mobal(*command, "cage2/mine-v0").stderr
    assert "give one with a version" in mobal(*command, "cage2/mine").stderr


def test_an_environment_that_declares_nothing_and_ends_early_still_gives_the_rest(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    results = evaluate("random", env="gymnasium:CartPole-v1", episodes=4, workers=0, out=tmp_path / "run")
    played = trajectories(tmp_path / "run")
    assert (played.truth, played.cost_parts) == ({}, {})
    assert (-played.lengths).tolist() == played.costs.sum(axis=1).tolist() == results[0]["costs"]
    assert played.terminated.all()
    assert not played.observations[0, played.lengths[0] + 1 :].any()
    assert len(played.to_frame()) == played.lengths.sum()
    replays_in_its_own_environment(played.to_minari("pole-v0"))
    assert "Steps" in mobal("explain", tmp_path / "run").stdout


def test_observations_that_are_tuples_keep_their_form(tmp_path):
    evaluate("random", env="gymnasium:Blackjack-v1", episodes=3, steps=10, workers=0, out=tmp_path / "run")
    played = trajectories(tmp_path / "run")
    first, _ = gymnasium.make("Blackjack-v1").reset(seed=int(played.seeds[2]) % 2**32)
    assert tuple(each[2, 0] for each in played.observations) == first
    assert "observation.1" in played.to_frame()


OWN_PROBLEM = """
    import jax.numpy as jnp
    from mobal_gym import Recovery

    class Taxed(Recovery):
        def cost(self, state, action):
            return super().cost(state, action) + 0.25

        def truth_of(self, state):
            return {"count": jnp.sum(state)}

    class Counter:
        def reset(self, seed):
            self.steps = 0

        def act(self, observation):
            self.steps += 1
            return (observation > 4).astype(int)

        def explain(self):
            return {"clock": {"steps": self.steps} | ({"late": 1} if self.steps > 2 else {})}
"""


def test_a_users_problem_and_agent_are_run_only_on_trust(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(textwrap.dedent(OWN_PROBLEM))
    evaluate("own.py:Counter", env=["own.py:Taxed", "recovery"], steps=4, episodes=2, workers=0, out="run")
    for given in ({"env": "own.py:Taxed"}, {"env": "recovery", "beliefs": True}):
        with pytest.raises(UsageError, match="--trust"):
            trajectories("run", **given)
    played = trajectories("run", env="own.py:Taxed", beliefs=True, trust=True)
    assert [*played.truth] == ["count"]
    np.testing.assert_array_equal(played.cost_parts["other"], 0.25)
    np.testing.assert_array_equal(played.beliefs["clock"]["steps"], [[1, 2, 3, 4, 5]] * 2)
    np.testing.assert_array_equal(played.beliefs["clock"]["late"][0], [np.nan, np.nan, 1, 1, 1])

    class Other:
        reset, explain = lambda self, seed: None, dict

        def act(self, observation):
            return (observation <= 4).astype(int)

    with pytest.raises(UsageError, match="now takes another action at step 0 of episode 0"):
        trajectories("run", env="recovery", beliefs=Other)
    Other.act, Other.explain = lambda self, observation: (observation > 4).astype(int), lambda self: {"p": 0.5}
    with pytest.raises(UsageError, match="return groups of labelled numbers"):
        trajectories("run", env="recovery", beliefs=Other)


def test_a_planners_beliefs_are_those_of_bayes_rule_on_the_observations(tmp_path):
    options = {"resolution": 10}
    evaluate(("mobal", options), env="recovery", components=1, steps=12, episodes=2, workers=0, out=tmp_path / "run")
    played, model = trajectories(tmp_path / "run", episodes=[1], beliefs=True), Recovery(1)
    transition, observation, _, belief = map(np.asarray, model.tables(model.theta))
    expected = [belief]
    for (action,), (seen,) in zip(played.actions[0], played.observations[0, 1:], strict=True):
        joint = expected[-1] @ transition[action] * observation[action, :, seen]
        expected.append(joint / joint.sum())
    np.testing.assert_allclose(np.concatenate([*played.beliefs["belief"].values()]).T, expected, atol=1e-5)


def test_a_scored_agent_cannot_be_shown_the_truth():
    with pytest.raises(UsageError, match="unknown setting 'reveal'"):
        evaluate("sleep", reveal=True, **TASK)


@pytest.mark.parametrize("attacker", ["b_line", "meander"])
@pytest.mark.slow
def test_the_truth_on_cyborg_has_the_rates_of_the_twins(tmp_path, attacker):
    evaluate("random", attacker=attacker, backend=["jax", "cyborg"], steps=40, episodes=200, out=tmp_path)

    def rates(backend):
        truth = trajectories(tmp_path, backend=backend).truth
        moves = truth["attacker_move"][..., None] == np.arange(56)
        counted = moves, moves & truth["attacker_succeeded"][..., None], truth["access"], truth["decoys"]
        return np.concatenate([each.mean(axis=1) for each in counted], axis=1)

    twin, real = rates("jax"), rates("cyborg")
    errors = np.sqrt((twin.var(axis=0) + real.var(axis=0)) / 200)
    assert np.count_nonzero(errors) > 30
    assert np.all(np.abs(twin.mean(axis=0) - real.mean(axis=0)) <= 4 * errors + 1e-3)


class Unusual(gymnasium.Env):
    """Its dictionaries change their kind and their order, and it has text, lists and nested truths."""

    observation_space = spaces.Dict({"b": spaces.MultiDiscrete([9, 9]), "a": spaces.Text(9, charset="=ab")})
    action_space = spaces.MultiDiscrete([2, 3])

    def reset(self, *, seed=None, options=None):
        self.time = 0
        return OrderedDict(b=[0, 8], a="="), {}

    def step(self, action):
        self.time += 1
        info = {"truth": {"place": {"x": self.time}, "mode": "=on"}, "cost_parts": {"cpu": 1, "cpu/idle": 0.5}}
        return {"a": "=" + "a" * self.time, "b": [self.time, 8]}, -1.5, self.time == 2, False, info


def test_observations_follow_their_space_and_text_goes_into_every_format(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    task = {"env": f"{__file__}:Unusual", "steps": 3, "episodes": 2, "workers": 0}
    evaluate("random", out=tmp_path / "run", **task)
    played = trajectories(tmp_path / "run", trust=True)
    assert played.observations["a"][0].tolist() == ["=", "=a", "=aa", ""]
    assert played.observations["b"][0].tolist() == [[0, 8], [1, 8], [2, 8], [0, 0]]
    assert [*played.truth] == ["place.x", "mode"]
    played.save(tmp_path / "a.csv")
    assert ",'=a," in (tmp_path / "a.csv").read_text()
    episode = played.to_minari("unusual-v0")[0]
    assert episode.observations["a"] == ["=", "=a", "=aa"]
    assert episode.infos["cost_parts"]["cpu%2Fidle"].tolist() == [0, 0.5, 0.5]


def test_a_value_that_no_array_holds_is_named():
    with pytest.raises(UsageError, match="truth goal is None; give numbers"):
        growing_arrays.StepArrays(1, 1).put([0], 0, {("truth", "goal"): [None]})


class Clocked(Recovery):
    def reset(self, key):
        state, observation = super().reset(key)
        return (state, 0), observation

    def step(self, key, state, action, theta):
        step = super().step(key, state[0], action, theta)
        return step._replace(state=(step.state, state[1] + 1))


class Wrapped(mobal_bench.ProblemFamily):
    backends = ("jax", "doubled")

    def model(self, settings):
        return Clocked(1)

    def env(self, settings, backend):
        env = gymnasium.wrappers.TransformReward(ModelEnv(Recovery(1)), lambda reward: 2 * reward)
        env.reset(seed=0)
        return env


def test_problems_that_were_written_without_a_thought_of_revealing_give_what_they_can(tmp_path, capsys):
    evaluate("random", env=f"{__file__}:Wrapped", backend=["jax", "doubled"], out=tmp_path, **TASK)
    clocked, doubled = (trajectories(tmp_path, backend=each, trust=True) for each in ("jax", "doubled"))
    assert "there is no truth and no parts of the cost, since" in capsys.readouterr().err
    assert (clocked.truth, clocked.cost_parts, clocked.costs.shape) == ({}, {}, (6, 20))
    np.testing.assert_allclose(doubled.cost_parts["other"], doubled.costs / 2)


@pytest.mark.slow
def test_minari_pays_a_released_run_the_mean_rewards_that_it_was_paid(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    run = RELEASES[1] / "pomdp-run"
    entry = store.read_manifest(run)[1][0]
    replays_in_its_own_environment(trajectories(run, entry.agent.label, env=entry.cell.env).to_minari("old-v0"))
