"""`reveal=True`: the truth and the parts of the cost in `info`."""

import pickle

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv

import mobal_gym
from helpers import tiger
from mobal_gym import Cage2, ModelEnv, Recovery, UsageError
from mobal_gym.cage2 import OFFICIAL
from proof import MOVES, prove, record

CAGE2, RED = "mobal/Cage2-v0", "mobal/Cage2Red-v0"


class Sweeper:
    def reset(self, seed):
        self.random = np.random.default_rng(seed)

    def act(self, observation):
        return self.random.choice(np.flatnonzero(OFFICIAL.red_action_mask(observation)))


class Restorer:
    def reset(self, seed):
        pass

    def act(self, observation):
        return OFFICIAL.action_number("Restore User1")


EVERY = [
    ("mobal/Recovery-v0", {}),
    (CAGE2, {}),
    (CAGE2, {"backend": "cyborg"}),
    (CAGE2, {"attacker": Sweeper}),
    (RED, {}),
    (RED, {"defender": Restorer(), "backend": "cyborg"}),
    pytest.param(RED, {"defender": Restorer()}, marks=pytest.mark.slow),
    pytest.param(CAGE2, {"attacker": "vs_cardiff"}, marks=pytest.mark.slow),
    pytest.param(CAGE2, {"attacker": "b_line_pausing"}, marks=pytest.mark.slow),
    pytest.param("mobal/Cage2Worlds-v0", {}, marks=pytest.mark.slow),
]


def same(first, second):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    jax.tree.map(np.testing.assert_array_equal, first, second)


@pytest.mark.parametrize(("env_id", "options"), EVERY)
def test_revealing_changes_no_episode_and_the_parts_add_up_to_each_cost(env_id, options):
    plain, revealing = gymnasium.make(env_id, **options), gymnasium.make(env_id, reveal=True, **options)
    (_, usual), (_, first) = plain.reset(seed=3), revealing.reset(seed=3)
    assert first.keys() - usual.keys() == {"truth", "cost_parts"}
    assert not any(first["cost_parts"].values())
    plain.action_space.seed(0)
    paid = 0
    for _ in range(60):
        action = plain.action_space.sample(usual.get("action_mask"))
        (*expected, usual), (*found, info) = plain.step(action), revealing.step(action)
        same(found, expected)
        assert "truth" not in usual
        assert sum(info["cost_parts"].values()) == pytest.approx(-found[1], abs=1e-9)
        assert [*info["truth"], *info["cost_parts"]] == [*first["truth"], *first["cost_parts"]]
        paid += abs(found[1])
    assert paid > 0
    same(revealing.reset(seed=3)[1], first)


def test_both_backends_begin_with_the_same_names_types_and_values():
    twin, real = (gymnasium.make(CAGE2, backend=each, reveal=True).reset(seed=0)[1] for each in ("jax", "cyborg"))
    assert repr(twin) == repr(real)
    assert twin["truth"]["access"].tolist() == [2 * (name == "User0") for name in OFFICIAL.host_names]
    assert [*twin["cost_parts"]] == [*(f"access {name}" for name in OFFICIAL.host_names), "Impact", "Restore"]


@pytest.mark.parametrize("attacker", ["b_line", "meander"])
@pytest.mark.slow
def test_the_twin_reveals_what_cyborg_does_when_it_makes_the_same_choices(attacker):
    env = gymnasium.make(CAGE2, attacker=attacker, backend="cyborg", reveal=True)
    episodes = [
        record(env, seed, least_zeal=0, watch=lambda: {"info": env.unwrapped._info_to_give()}) for seed in range(12)
    ]
    prove(episodes, "leaderboard", attacker)
    steps = [step for episode in episodes for step in episode["steps"]]
    for step in steps:
        (name, target, _, succeeded), truth = step["attack"], step["info"]["truth"]
        assert OFFICIAL.red_action_names[truth["attacker_move"]] == f"{MOVES[name].name.title()} {target}"
        assert truth["attacker_succeeded"] == succeeded
    assert max(step["info"]["truth"]["decoys"].max() for step in steps) >= 2
    assert {1, 2} <= {level for step in steps for level in step["info"]["truth"]["access"]}


def test_the_twins_move_is_the_one_that_a_replay_works_out_from_its_states():
    env, words = gymnasium.make(CAGE2, reveal=True), {"Scan": "scans", "Escalate": "tries to escalate on"}
    env.reset(seed=1)
    seen = set()
    for step in range(30):
        truth = env.step(OFFICIAL.action_number("DecoyTomcat Enterprise0") * (step == 0))[4]["truth"]
        move, target = OFFICIAL.red_action_names[truth["attacker_move"]].split()
        exploit = "breaks into" if truth["attacker_succeeded"] else "fails to exploit"
        said = (words | {"Sweep": "sweeps the", "Exploit": exploit, "Impact": "tries to stop the service on"})[move]
        assert env.unwrapped.events()[-1].text.startswith(f"{said} {target}")
        seen.add(move)
    assert len(seen) == 5


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_reveals_what_gymnasiums_own_batch_of_single_environments_does(mode):
    options = {"reveal": True, "max_episode_steps": 6}
    ours = gymnasium.make_vec(CAGE2, 3, autoreset_mode=mode, **options)
    theirs = SyncVectorEnv([lambda: gymnasium.make(CAGE2, **options)] * 3, autoreset_mode=mode)
    same(ours.reset(seed=0), theirs.reset(seed=0))
    for step in range(6 + (mode == "NextStep")):
        actions = np.array([0, OFFICIAL.action_number("Restore User1"), 30 + step])
        found, expected = (envs.step(actions)[4] for envs in (ours, theirs))
        same(*({name: info[name] for name in info if name != "final_obs"} for info in (found, expected)))


def test_gymnax_reveals_under_jit_and_vmap():
    env, params = mobal_gym.gymnax.make("mobal/Recovery-v0", reveal=True)
    keys = jax.random.split(jax.random.key(0), 64)
    _, states = jax.vmap(env.reset, (0, None))(keys, params)
    states = states.replace(hidden=jnp.tile(jnp.array([True, True, False]), (64, 1)))
    _, after, rewards, *_, info = jax.jit(jax.vmap(env.step, (0, 0, None, None)))(keys, states, jnp.int32(1), params)
    np.testing.assert_array_equal(info["truth"]["compromised"], after.hidden)
    assert [set(each.tolist()) for each in info["cost_parts"].values()] == [{2}, {1}]
    assert set(rewards.tolist()) == {-3}
    plain, _ = mobal_gym.gymnax.make("mobal/Recovery-v0")
    assert "truth" not in plain.step(keys[0], plain.reset(keys[0], params)[1], 1, params)[-1]


def revealing(model, render_mode=None):
    env = ModelEnv(model, render_mode)
    env.start_revealing()
    return env


def test_a_revealing_environment_renders_and_can_be_copied():
    env = revealing(tiger(), "ansi")
    state = env.reset(seed=0)[1]["truth"]["state"]
    assert env.render() == f"state {state}"
    same(pickle.loads(pickle.dumps(env)).step(0), env.step(0))


def test_an_environment_that_has_played_reveals_from_its_next_reset():
    env = ModelEnv(tiger())
    env.reset(seed=0)
    env.start_revealing()
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    assert "state" in env.reset(seed=0)[1]["truth"]


@pytest.mark.parametrize("backend", ["jax", "cyborg"])
def test_a_void_move_is_revealed_as_it_was_chosen(backend):
    env = gymnasium.make(RED, backend=backend, defender=Restorer(), reveal=True)
    env.reset(seed=0)
    for name in ("Escalate User2", "Impact User0", "Exploit Op_Server0", "Sweep Enterprise", "Sleep"):
        truth = env.step(OFFICIAL.red_action_number(name))[4]["truth"]
        assert (OFFICIAL.red_action_names[truth["attacker_move"]], truth["attacker_succeeded"]) == (name, False)


def test_a_subclass_with_a_step_of_its_own_is_played_through_that_step():
    class Dearer(Cage2):
        def step(self, key, state, action, theta):
            step = super().step(key, state, action, theta)
            return step._replace(cost=step.cost + 5)

    env = revealing(Dearer("sleep"))
    env.reset(seed=0)
    _, reward, *_, info = env.step(0)
    assert reward == -5
    assert [*info["truth"]] == ["access", "decoys"]


@pytest.mark.parametrize(
    ("parts", "message"), [([1.0], "return a dictionary"), ({"each": np.ones(3)}, "give one number for each part")]
)
def test_parts_of_the_wrong_form_are_named(parts, message):
    model = type("Odd", (Recovery,), {"cost_parts_of": lambda *_: parts})()
    with pytest.raises(UsageError, match=message):
        revealing(model).reset(seed=0)
