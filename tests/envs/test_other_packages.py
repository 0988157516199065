"""Attackers and submissions that are written against a CybORG package of the user's."""

import copy
import importlib
import json
import subprocess
import sys
import uuid

import gymnasium
import pytest

from helpers import mobal_process, with_path
from mobal_bench import evaluate
from mobal_gym import UsageError
from mobal_gym.cage2 import OFFICIAL, simulator
from second_cyborg import write_package

CAGE2 = "mobal_gym:mobal/Cage2-v0"
TASK = {"backend": "cyborg", "steps": 20, "episodes": 2, "workers": 0}
USERS_CODE = """
from CybORG import CybORG
from CybORG.Agents import B_lineAgent
from CybORG.Agents.Wrappers import ChallengeWrapper
from CybORG.Shared.Actions import Restore
from CybORG.Shared.enums import TrinaryEnum


class Red(B_lineAgent):
    def get_action(self, observation, action_space):
        assert isinstance(observation["success"], TrinaryEnum)
        return super().get_action(observation, action_space)


class HasRestored(ChallengeWrapper):
    def __init__(self, cyborg):
        assert isinstance(cyborg, CybORG)
        super().__init__("Blue", cyborg)

    def reset(self):
        super().reset()
        self.seen = False
        return False

    def step(self, action=None):
        super().step(action)
        self.seen |= isinstance(self.get_last_action("Blue"), Restore)
        return self.seen, 0, False, {}


def wrap(env):
    return HasRestored(env)


def plain(env):
    return ChallengeWrapper("Blue", env)


class Once:
    def get_action(self, has_restored, action_space):
        return 0 if has_restored is True else 135
"""
EXPLOIT = "Shared/Actions/concrete_actions/exploit_action.py"
OTHER_BITS = {"Agents/Wrappers/blue_table_wrapper.py": ("np.array(proto_vector)", "1 - np.array(proto_vector)")}


def users_module(folder, changes=None, package=True):
    """Against a package under a name of its own, so that it can stay in this process; or against the stand-ins."""
    name, code = f"team_{uuid.uuid4().hex}", USERS_CODE
    if package:
        write_package(folder, f"{name}_vendor.sim", changes)
        code = code.replace("from CybORG", f"from {name}_vendor.sim")
    (folder / f"{name}.py").write_text(code)
    simulator.allow_official_names()
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        return importlib.import_module(name)


@pytest.fixture(scope="module")
def copied(tmp_path_factory):
    harmless = {EXPLOIT: ("class ExploitAction(", "def helper():\n    print('added')\n\n\nclass ExploitAction(")}
    return users_module(tmp_path_factory.mktemp("copied"), harmless)


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    return users_module(tmp_path_factory.mktemp("bare"), package=False)


def rewards(env, steps=20):
    return [env.step(142 if step % 7 == 6 else 0)[1] for step in range(steps)]


def episode(attacker, **world):
    env = gymnasium.make(CAGE2, backend="cyborg", attacker=attacker, **world)
    env.reset(seed=3)
    return rewards(env, 12) + rewards(copy.deepcopy(env))


def once(module, wrap="wrap", **task):
    wrapped = f"{module.__file__}:Once", {"wrap": f"{module.__file__}:{wrap}"}
    return evaluate(wrapped, **TASK | task)[0]["costs"]


@pytest.mark.parametrize("world", [{}, {"green": True, "pause": 0.2, "exploit_choice": "uniform"}], ids=str)
def test_an_attacker_plays_the_episodes_of_the_built_in_one(copied, world):
    expected = episode("b_line", **world)
    assert sum(expected) < -5
    assert episode(copied.Red, **world) == expected


def lent_costs(wrap, agent, attacker, **world):
    lent = simulator.LentSimulator(gymnasium.make(CAGE2, backend="cyborg", attacker=attacker, **world).unwrapped, wrap)
    wrapper, costs = wrap(lent.cyborg), []
    lent.begin(3)
    observation = wrapper.reset()
    for _ in range(20):
        lent.allow_step()
        observation = wrapper.step(agent.get_action(observation, 145))[0]
        costs.append(lent.taken_step()[1])
    return costs


@pytest.mark.parametrize(("defender", "attacker"), [("copied", None), ("copied", "bare"), ("bare", "copied")])
def test_a_wrapper_and_an_attacker_each_meet_their_own_classes(request, defender, attacker):
    env = gymnasium.make(CAGE2, backend="cyborg", green=True)
    env.reset(seed=3)
    expected = [env.step(0 if step else 135)[1] for step in range(20)]
    blue, red = request.getfixturevalue(defender), request.getfixturevalue(attacker).Red if attacker else "b_line"
    assert lent_costs(blue.wrap, blue.Once(), red, green=True) == expected


def test_a_plain_wrap_is_known_in_any_package(copied, bare):
    assert [simulator.is_plain_wrap(each) for each in (copied.plain, bare.plain, copied.wrap)] == [True, True, False]


@pytest.mark.slow
def test_a_copy_plays_with_its_own_wrappers_and_agents(tmp_path):
    stuck = {"Agents/simple_agents/b_line.py": ("self.action += 1 if self.action < 14 else 0", "pass")}
    module = users_module(tmp_path, OTHER_BITS | stuck)
    assert not simulator.is_plain_wrap(module.plain)
    assert sum(lent_costs(module.wrap, module.Once(), module.Red)) == -1
    assert sum(lent_costs(module.wrap, module.Once(), "b_line")) < -10


@pytest.mark.parametrize(
    ("file", "old", "new", "reason"),
    [
        (EXPLOIT, "0.95", "0.949", "ExploitAction.* in Shared/Actions/concrete_actions/exploit_action.py differs"),
        pytest.param(
            "Shared/environment_controller.py",
            "reward + self",
            "2 * reward + self",
            "the reward differs",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_copy_with_other_dynamics_is_refused(tmp_path, file, old, new, reason):
    module = users_module(tmp_path, {file: (old, new)})
    with pytest.raises(UsageError, match=reason):
        episode(module.Red)
    with pytest.raises(UsageError, match=reason):
        simulator.is_plain_wrap(module.plain)


def test_code_that_mixes_two_packages_is_refused(copied, bare):
    def wrap(env):
        return copied.wrap(env) if env else bare.wrap(env)

    with pytest.raises(UsageError, match="mixes the classes of csle_cyborg"):
        simulator.is_plain_wrap(wrap)


def test_a_module_that_an_attacker_keeps_names_its_package(copied):
    class Red:
        def __init__(self, actions):
            self.actions = actions

        def get_action(self, observation, action_space):
            return self.actions.Sleep()

    actions = sys.modules[copied.Restore.__module__.rsplit(".", 2)[0]]
    env = gymnasium.make(CAGE2, backend="cyborg", attacker=lambda: Red(actions))
    env.reset(seed=0)
    assert env.step(0)[1] == 0


def unknown_actions(bare):
    class Sleep:
        def sim_execute(self, state):
            raise AssertionError

    class Restore(bare.Restore):
        pass

    return [Sleep(), Restore(0, "Blue", "User1"), "Sleep", bare.Restore]


def test_an_unknown_action_is_an_error_on_either_side(bare):
    for action in [*unknown_actions(bare), 0, bare.Restore(0, "Red", "User1")]:
        with pytest.raises(RuntimeError, match="does not know as an attack"):
            episode(type("Red", (), {"get_action": lambda self, seen, space, action=action: action}))
    for action in unknown_actions(bare):
        with pytest.raises(UsageError, match="does not know"):
            simulator.number_of(OFFICIAL, action)


def test_the_stand_ins_leave_the_simulators_observation_alone(bare):
    from CybORG.Agents.Wrappers import BlueTableWrapper

    cyborg = bare.CybORG("Scenario2.yaml")
    challenge = bare.plain(cyborg)
    assert "success" in cyborg.get_observation("Blue")
    for call in (challenge.reset, lambda: challenge.step(0)):
        call()
        assert "success" in cyborg.get_observation("Blue")
    assert "success" in BlueTableWrapper(cyborg, output_mode="raw").reset("Blue").observation


def test_the_stand_in_gym_wrapper_goes_round_any_other(bare):
    from CybORG.Agents.Wrappers import BlueTableWrapper, EnumActionWrapper, OpenAIGymWrapper

    inner = BlueTableWrapper(EnumActionWrapper(bare.CybORG("Scenario2.yaml")), output_mode="vector")
    env = OpenAIGymWrapper("Blue", inner)
    assert (env.action_space.n, env.reset().shape, env.step(135)[1]) == (145, (52,), -1)


@pytest.fixture(scope="module")
def expected(bare):
    return once(bare)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["path", "as cloned"])
def test_the_package_may_be_anywhere(tmp_path, expected, where):
    write_package(tmp_path / {"path": "site", "as cloned": "CybORG"}[where])
    (tmp_path / "team.py").write_text(USERS_CODE + "\nassert CybORG.__module__ == 'CybORG.CybORG'")
    flags = "--agent team.py:Once --attacker team.py:Red --backend cyborg --steps 20 --episodes 2 --workers 1"
    finished = mobal_process("bench", "--json", *flags.split(), cwd=tmp_path, env=with_path(tmp_path / "site"))
    assert finished.returncode == 0, finished.stderr
    assert json.loads(finished.stdout)["results"][0]["costs"] == expected


@pytest.mark.slow
def test_a_notebook_may_import_the_package_first(tmp_path, expected):
    write_package(tmp_path)
    session = f"""{USERS_CODE}
import mobal_bench
print([mobal_bench.evaluate(agent, **{TASK} | {{"workers": n}})[0]["costs"] for agent, n in [(Once, 0), (Once(), 1)]])
"""
    finished = subprocess.run([sys.executable, "-c", session], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert json.loads(finished.stdout) == [expected] * 2


@pytest.mark.slow
def test_a_copy_that_an_earlier_import_hides_is_refused(tmp_path):
    for team, changes in (("first", None), ("second", OTHER_BITS)):
        write_package(tmp_path / team, changes=changes)
        (tmp_path / team / f"{team}.py").write_text(USERS_CODE)
    session = f"""import mobal_bench
print(mobal_bench.evaluate("first/first.py:Once", **{TASK})[0]["status"])
print(mobal_bench.evaluate("second/second.py:Once", **{TASK})[0]["error"])
"""
    finished = subprocess.run([sys.executable, "-c", session], cwd=tmp_path, capture_output=True, text=True)
    assert finished.stdout.startswith("ok")
    assert "second.py has its own CybORG" in finished.stdout + finished.stderr


@pytest.mark.parametrize(("defender", "attacker"), [("copied", "bare"), ("bare", "copied")])
def test_both_players_may_stand_behind_wrappers_of_different_packages(request, monkeypatch, defender, attacker):
    blue, red = request.getfixturevalue(defender), request.getfixturevalue(attacker)

    class Numbered:
        def __init__(self):
            self.moves = iter([1, 2, 3, 13, 26, 767] * 4)  # Every sweep, and then the taking of User1.

        def get_action(self, observation, action_space):
            return next(self.moves)

    Numbered.__module__ = red.__name__
    monkeypatch.setattr(red, "wrap", lambda env, wrapper=red.ChallengeWrapper: wrapper("Red", env))
    env = gymnasium.make(CAGE2, backend="cyborg", attacker=Numbered)
    env.reset(seed=3)
    expected = [env.step(0 if step else 135)[1] for step in range(20)]
    assert expected[-1] == -0.1
    assert lent_costs(blue.wrap, blue.Once(), Numbered) == expected
