"""CAGE-2 for two players: the pure step, PettingZoo's interface, and the attacker's own environment."""

import copy
import pickle
import warnings

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

import mobal_gym
from mobal_agents import JaxAgent
from mobal_bench import make_agent
from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import BACKENDS, OFFICIAL, Cage2Game, Move, action_number, generate_network
from mobal_gym.pettingzoo import parallel_env
from sample_attackers import Straight, Wild

RED = "mobal_gym:mobal/Cage2Red-v0"
both_backends = pytest.mark.parametrize("backend", BACKENDS)
move = OFFICIAL.red_action_number


def test_the_moves_have_their_names():
    names = OFFICIAL.red_action_names
    assert len(names) == len(set(names)) == 56
    assert {"Sleep", "Sweep User", "Scan User1", "Exploit User1", "Escalate User1", "Impact User1"} < set(names)
    with pytest.raises(UsageError, match="Scan User1"):
        move("Scan Usr1")


@pytest.fixture(scope="module")
def side_by_side():
    """The costs and observations of the twin with a script, and of the game when Red makes that script's moves."""
    model, game = Cage2(["b_line", "meander"], green=True), Cage2Game(green=True)
    view = OFFICIAL._red_view

    def step(carry, given):
        (state, game_state), (key, action) = carry, given
        intent = model.intent(model.defend(state, action)[0])
        kind, host = model._aim(intent, model._draws(key, state).target)
        target = jnp.where(kind == Move.SWEEP, jnp.asarray(OFFICIAL.subnets)[host], host)
        red = jnp.argmax((kind == view.moves) & (target == view.targets))
        alone, together = model.step(key, state, action, model.theta), game.step(key, game_state, action, red)
        return (alone.state, together.state), (alone[1:], (together.blue_observation, together.cost))

    @jax.jit
    def play(key):
        actions = jax.random.randint(key, (60,), 0, 145)
        return jax.lax.scan(step, (model.reset(key)[0], game.reset().state), (jax.random.split(key, 60), actions))[1]

    return play


@given(seed=st.integers(0, 2**31 - 1))
def test_a_script_is_one_policy_of_the_game(side_by_side, seed):
    alone, together = side_by_side(jax.random.key(seed))
    assert all(map(np.array_equal, alone, together))


@both_backends
def test_pettingzoos_own_tests(backend):
    parallel_api_test(parallel_env(backend=backend, green=True, max_episode_steps=30), num_cycles=40)
    parallel_seed_test(lambda: parallel_env(backend=backend, max_episode_steps=30), num_cycles=40)
    with warnings.catch_warnings(action="error", category=UserWarning):
        state_test(parallel_to_aec(parallel_env(backend=backend, max_episode_steps=8)), parallel_env(backend=backend))


@both_backends
def test_the_state_has_both_observations_and_what_neither_player_sees(backend):
    game = parallel_env(backend=backend)
    with pytest.raises(gymnasium.error.ResetNeeded):
        game.state()
    game.reset(seed=0)
    plan = {
        "DecoyFemitter User2": "Sweep User",
        "DecoyTomcat User2": "Scan User1",
        "Sleep": "Exploit User1",
        "Monitor": "Escalate User1",
        "Restore User1": "Sleep",
    }
    accesses = []
    for blue, red in plan.items():
        observations, *_ = game.step({"blue": action_number(blue), "red": move(red)})
        blue_sees, red_sees, access, decoys = np.split(game.state(), [52, 272, 285])
        np.testing.assert_equal((blue_sees, red_sees), (observations["blue"], observations["red"]))
        accesses.append(access[OFFICIAL.host_number("User1")])
    assert (accesses[:2], accesses[3:]) == ([0, 0], [2, 0])
    assert red_sees[OFFICIAL.red_observation_names.index("root User1")] == 1
    assert decoys[OFFICIAL.host_number("User2")] == decoys.sum() == 2


@both_backends
def test_blue_has_the_spaces_and_the_reward_of_the_one_player_game(backend):
    game, alone = parallel_env(backend=backend), gymnasium.make("mobal/Cage2-v0", backend=backend, attacker=Straight)
    assert (game.observation_space("blue"), game.action_space("blue")) == (alone.observation_space, alone.action_space)
    observations, _ = game.reset(seed=3)
    alone.reset(seed=3)
    attacker, total = Straight(), 0
    attacker.reset(0)
    while game.agents:
        observations, rewards, _, truncated, _ = game.step({"blue": 0, "red": attacker.act(observations["red"])})
        seen, reward, _, is_over, _ = alone.step(0)
        assert (observations["blue"].tolist(), rewards) == (seen.tolist(), {"blue": reward, "red": -reward})
        assert truncated == {"blue": is_over, "red": is_over}
        total += rewards["red"]
    assert total > 1000


@both_backends
def test_a_void_move_loses_the_step_and_the_mask_says_so(backend):
    game = parallel_env(backend=backend)
    _, infos = game.reset(seed=0)
    allowed = [OFFICIAL.red_action_names[each] for each in np.flatnonzero(infos["red"]["action_mask"])]
    assert allowed == ["Sleep", "Sweep User", "Scan User0", "Escalate User0"]
    for name, works in (("Scan User1", False), ("Sweep Enterprise", False), ("Sweep User", True), ("Scan User1", True)):
        observations, *_, infos = game.step({"blue": 0, "red": move(name)})
        assert infos["red"]["success"] is works
        assert observations["blue"].any() == (works and name == "Scan User1")


@both_backends
def test_red_never_sees_blues_action(backend):
    def seen_under(action):
        game = parallel_env(backend=backend)
        game.reset(seed=0)
        steps = [game.step({"blue": action_number(action), "red": move(name)}) for name in ("Sweep User", "Scan User1")]
        return [(step[0]["red"].tolist(), step[4]["red"]["action_mask"].tolist()) for step in steps]

    assert seen_under("Sleep") == seen_under("Analyse User1") == seen_under("DecoyTomcat Enterprise0")


def test_wrong_calls_to_the_game_are_refused():
    game = parallel_env()
    with pytest.raises(gymnasium.error.ResetNeeded):
        game.step({"blue": 0, "red": 0})
    game.reset()
    for actions, cause in (({"blue": 0}, "and for 'red'"), ({"blue": 0, "red": 56}, "red's action is 56")):
        with pytest.raises(UsageError, match=cause):
            game.step(actions)
    for options, cause in (({"attacker": "b_line"}, "leave attacker out"), ({"gren": True}, "did you mean 'green'")):
        with pytest.raises(UsageError, match=cause):
            parallel_env(**options)


class Restorer(JaxAgent):
    """Restores the server on every step, or takes any other one action."""

    def __init__(self, task, action="Restore Op_Server0"):
        super().__init__(task)
        self.params = jnp.int32(action_number(action) if isinstance(action, str) else action)

    def begin(self, params, key, observation):
        return ()

    def observe(self, params, key, memory, action, observation):
        return ()

    def decide(self, params, key, memory):
        return (), params


def play_red(env, seed, steps=40, attacker=None):
    attacker = attacker or Wild(env.unwrapped.network)
    attacker.reset(seed)
    observation, _ = env.reset(seed=seed)
    played = []
    for _ in range(steps):
        observation, reward, _, _, info = env.step(attacker.act(observation))
        assert np.array_equal(info["action_mask"], env.unwrapped.action_masks())
        played.append((observation.tolist(), reward, info["success"]))
    return played


@pytest.mark.parametrize(
    ("defender", "backend"), [(None, "jax"), ("random", "jax"), ("cardiff", "jax"), ("random", "cyborg")]
)
@pytest.mark.slow
def test_the_attackers_environment_conforms(defender, backend):
    env = gymnasium.make(RED, defender=defender and make_agent(defender, hide_attacker=True), backend=backend)
    check_env(env.unwrapped)
    assert play_red(env, 1) == play_red(env, 1) != play_red(env, 2)
    env.step(0)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    futures = [[each.step(move("Exploit User0"))[1] for _ in range(20)] for each in copies]
    assert futures[0] == futures[1] == futures[2]


@both_backends
def test_the_attackers_reward_is_the_defenders_cost(backend):
    env = gymnasium.make(RED, defender=make_agent(Restorer), backend=backend)
    env.reset(seed=0)
    assert env.step(move("Sleep"))[1] == 1


@pytest.mark.parametrize("defender", ["random", "cardiff"])
def test_each_copy_plays_the_episode_of_its_seed(defender):
    agent = make_agent(defender, hide_attacker=True)
    envs, attackers = gymnasium.make_vec(RED, num_envs=3, defender=agent), [Wild(OFFICIAL) for _ in range(3)]
    observations, infos = envs.reset(seed=5)
    for number, attacker in enumerate(attackers):
        attacker.reset(5 + number)
    rewards = []
    for _ in range(40):
        assert np.array_equal(infos["action_mask"], envs.action_masks())
        observations, reward, *_, infos = envs.step([*map(Wild.act, attackers, observations)])
        rewards.append(reward[2])
    assert rewards == [reward for _, reward, _ in play_red(gymnasium.make(RED, defender=agent), 7)]


def test_environments_that_are_given_one_defender_do_not_share_it():
    agent = make_agent("random")
    alone = play_red(gymnasium.make(RED, defender=agent), 3, attacker=Straight())
    first, second = (gymnasium.make(RED, defender=agent) for _ in range(2))
    second.reset(seed=9)
    in_turn = gymnasium.wrappers.TransformReward(first, lambda reward: (second.step(0), reward)[1])
    assert play_red(in_turn, 3, attacker=Straight()) == alone


@pytest.mark.slow
def test_a_planner_defends_alone_and_in_a_batch():
    agent = make_agent("mobal-plus", hide_attacker=True)
    alone = [reward for _, reward, _ in play_red(gymnasium.make(RED, defender=agent), 0, 60, Straight())]
    assert 0 < sum(alone) < 60
    envs, attackers = gymnasium.make_vec(RED, num_envs=2, defender=agent), [Straight(), Straight()]
    observations, _ = envs.reset(seed=[1, 0])
    for attacker in attackers:
        attacker.reset(0)
    together = []
    for _ in alone:
        observations, rewards, *_ = envs.step([*map(Straight.act, attackers, observations)])
        together.append(rewards[1])
    assert together == alone


def test_gymnax_plays_against_a_jax_defender():
    env, params = mobal_gym.gymnax.make("mobal/Cage2Red-v0", defender=make_agent(Restorer))
    _, state = env.reset(jax.random.key(0), params)
    assert env.step(jax.random.key(1), state, 0, params)[2] == 1
    with pytest.raises(UsageError, match="written in Python"):
        mobal_gym.gymnax.make("mobal/Cage2Red-v0", defender=make_agent("random"))


@both_backends
def test_a_wrong_defender_is_named(backend):
    with pytest.raises(UsageError, match="did you mean 'cardiff'"):
        gymnasium.make(RED, defender="cardif", backend=backend)
    with pytest.raises(UsageError, match="make_agent"):
        gymnasium.make(RED, defender=Restorer, backend=backend)
    with pytest.raises(UsageError, match="built for another"):
        gymnasium.make(RED, defender=make_agent(Restorer), backend=backend, scenario_file=generate_network(9))
    env = gymnasium.make(RED, defender=make_agent(Restorer, action=145), backend=backend)
    env.reset(seed=0)
    with pytest.raises(RuntimeError, match="not the attacker's"):
        env.step(0)


@both_backends
def test_a_defender_may_be_named(backend):
    built = gymnasium.make(RED, defender=make_agent("cardiff", hide_attacker=True), backend=backend)
    assert play_red(gymnasium.make(RED, defender="cardiff", backend=backend), 1) == play_red(built, 1)


def test_a_named_defender_is_told_the_world_but_not_the_attacker(tmp_path):
    methods = ("__init__(self, task): self.task = task", "reset(self, seed): pass", "act(self, observation): return 0")
    (tmp_path / "told.py").write_text("class Told:" + "".join(f"\n    def {method}" for method in methods))
    name, world = f"{tmp_path}/told.py:Told", {"rules": "current", "green": True, "scenario_file": "crossed-links"}
    told = gymnasium.make(RED, defender=name, **world).unwrapped.defender.task
    expected = make_agent(name, hide_attacker=True, **world).task
    assert (told.model, told.env, told.rules, told.attacker) == (expected.model, "cage2", "current", None)
    assert type(told.advise()) is type(expected.advise())
