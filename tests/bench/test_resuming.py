"""A resumed run equals a fresh one or is refused, and the number of workers changes no cost."""

import copy
import importlib
import os
import random
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mobal_bench import evaluate, load, make_agent
from mobal_gym import UsageError
from running import SAMPLES, stored_actions

QUICK = {"attacker": "sleep", "steps": 3, "workers": 0}
RESTORE = 135
PLAYS = """
    def reset(self, seed): self.is_rare = seed % self.one_in == 0
    def act(self, observation): return self.action() if self.is_rare else 0
"""
READS = "def read(path): return int(open(path).read())\n"
ROUTES = {
    "an option": ("def __init__(self, task, w): self.action = lambda a=read(w): a", {"w": "w.txt"}, "w.txt"),
    "a colon": ("def __init__(self, task, w): self.action = lambda a=read(w): a", {"w": "15:30/w"}, "15:30/w"),
    "a list": ("def __init__(self, task, w): self.action = lambda a=read(w[0]): a", {"w": ["w.txt"]}, "w.txt"),
    "a folder": ("def __init__(self, task, w): self.action = lambda a=read(w + '/w'): a", {"w": "all"}, "all/w"),
    "a memory map": ("def action(self, a=int(__import__('numpy').memmap('w.txt').tobytes())): return a", {}, "w.txt"),
    "a folder of packages": ("def action(self, a=read('rl-packages/w')): return a", {}, "rl-packages/w"),
    "on import": ("def action(self, a=read('w.txt')): return a", {}, "w.txt"),
    "in the constructor": ("def __init__(self): self.action = lambda a=read('w.txt'): a", {}, "w.txt"),
    "while playing": ("def action(self): return read('w.txt')", {}, "w.txt"),
    "sys.path": (
        "import sys; sys.path.insert(0, 'src'); from rule import a\n    action = lambda s: s.a",
        {},
        "src/rule.py",
    ),
    "a late import": ("def action(self): return __import__('late').a", {}, "late.py"),
}


def write(file, action):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(f"a = {action}" if file.endswith(".py") else str(action))


def agent_by(route, one_in=1):
    body, options, _ = ROUTES[route]
    Path("a.py").write_text(f"{READS}class A:\n    one_in = {one_in}\n    {body}{PLAYS}")
    return "a.py:A", options


def costs(agent, **changes):
    return evaluate({"mine": agent}, **QUICK | {"episodes": 4} | changes)[0]["costs"]


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("route", ROUTES)
def test_a_changed_file_is_refused_by_its_name_and_the_run_is_untouched(route):
    agent, file = agent_by(route), ROUTES[route][2]
    write(file, 0)
    assert costs(agent, out="run") == [0] * 4
    before = [each.read_bytes() for each in sorted(Path("run").glob("*.json*"))]
    write(file, RESTORE)
    with pytest.raises(UsageError, match=f"other contents of {file}"):
        costs(agent, out="run", episodes=5)
    assert [each.read_bytes() for each in sorted(Path("run").glob("*.json*"))] == before
    assert costs(agent, out="other", seed=1) == [3] * 4
    assert "mine (2)" in str(load("run", "other"))


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    route=st.sampled_from(list(ROUTES)),
    one_in=st.sampled_from([1, 7]),
    action=st.sampled_from([0, RESTORE]),
    counts=st.tuples(st.integers(1, 60), st.integers(1, 60)),
    lost=st.integers(0, 5),
)
@pytest.mark.slow
def test_a_resumed_run_equals_a_fresh_one_or_is_refused(tmp_path_factory, route, one_in, action, counts, lost):
    os.chdir(tmp_path_factory.mktemp("case"))
    agent, file = agent_by(route, one_in), ROUTES[route][2]
    write(file, 0)
    costs(agent, out="run", episodes=counts[0])
    log = Path("run/episodes.jsonl")
    log.write_text("".join(log.read_text().splitlines(keepends=True)[lost:]))
    write(file, action)
    try:
        resumed = costs(agent, out="run", episodes=counts[1])
    except UsageError:
        assert action != 0
    else:
        assert resumed == costs(agent, episodes=counts[1])


@pytest.mark.slow
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32), episodes=st.integers(51, 120), workers=st.integers(1, 3))
def test_the_number_of_workers_changes_no_cost(seed, episodes, workers):
    agents = ["ppo", f"{SAMPLES}:Dice", f"{SAMPLES.with_name('sample_submissions.py')}:Adapts"]
    here, there = (
        [
            (each["costs"], each["identity"])
            for each in evaluate(agents, seed=seed, episodes=episodes, steps=8, workers=n)
        ]
        for n in (0, workers)
    )
    assert here == there


def test_a_change_that_no_file_shows_is_found_by_playing(monkeypatch):
    Path("a.py").write_text(f"import os\nclass A:\n    one_in = 1\n    action = lambda s: int(os.environ['A']){PLAYS}")
    monkeypatch.setenv("A", "0")
    costs("a.py:A", out="run")
    monkeypatch.setenv("A", "1")
    with pytest.raises(UsageError, match="now goes differently"):
        costs("a.py:A", out="run")


@pytest.mark.parametrize("new", ["tuned.py", "checkpoints/2"])
def test_a_file_that_was_not_there_at_first_is_refused(new):
    found = "import glob\ntry: import tuned\nexcept ImportError: pass\nread(max(glob.glob('checkpoints/*')))\n"
    Path("a.py").write_text(f"{READS}{found}class A:\n    one_in = 1\n    action = int{PLAYS}")
    write("checkpoints/1", 0)
    costs("a.py:A", out="run")
    write(new, RESTORE)
    with pytest.raises(UsageError, match=f"did not read {new}"):
        costs("a.py:A", out="run")


@pytest.mark.parametrize("method", ["reset(self, seed)", "end_episode(self)"], ids=["agent", "submission"])
def test_the_check_plays_three_episodes_and_lets_a_comment_and_a_log_pass(method):
    acts = "act(self, seen)" if "seed" in method else "get_action(self, seen, space)"
    source = f"class A:\n    def {method}: print(file=open('log', 'a'), flush=True)\n    def {acts}: return 0\n"
    Path("a.py").write_text(source)
    costs("a.py:A", out="run", episodes=20)
    Path("a.py").write_text(f"# It sleeps.\n{source}")
    assert costs("a.py:A", out="run", episodes=20) == [0] * 20
    assert len(Path("log").read_text()) == 23
    costs("a.py:A", out="run", seed=1)
    assert "mine (2)" not in str(load("run"))


def test_an_agent_that_does_not_repeat_itself_is_judged_by_its_digest(capsys):
    first = costs(f"{SAMPLES}:Unseeded", out="run", steps=30)
    assert costs(f"{SAMPLES}:Unseeded", out="run", steps=30, episodes=5)[:4] == first
    assert "does not repeat itself" in capsys.readouterr().err


class SamplesInBatches:
    def __init__(self, task, draw):
        self.draw = {"python": lambda: random.randrange(145), "numpy": lambda: np.random.randint(145)}[draw]

    def reset(self, seed):
        pass

    def act(self, observation):
        return self.draw()

    def reset_batch(self, seeds):
        pass

    def act_batch(self, observations):
        return [self.draw() for _ in observations]


@pytest.mark.parametrize("draw", ["python", "numpy"])
def test_an_agent_whose_batches_draw_from_a_global_generator_is_warned_of_and_resumes(draw, capsys):
    agent, call = (SamplesInBatches, {"draw": draw}), {"out": "run", "steps": 20, "episodes": 20}
    first = costs(agent, **call)
    assert capsys.readouterr().err.count("depends on the others in its batch") == 1
    assert costs(agent, **call) == first
    assert "does not repeat itself" in capsys.readouterr().err


def test_an_agent_that_failed_at_once_can_be_mended():
    agent = agent_by("in the constructor")
    write("w.txt", "no number")
    assert costs(agent, out="run") == [None] * 4
    write("w.txt", RESTORE)
    assert costs(agent, out="run") == [3] * 4


def test_a_file_that_is_saved_during_a_run_stops_it():
    saves = "def action(self): return os.system('echo 135 > w.txt') if self.is_late() else read('w.txt')"
    late = "is_late = staticmethod(lambda calls=iter(range(10**6)): next(calls) == 100)"
    Path("a.py").write_text(f"import os\n{READS}class A:\n    one_in = 1\n    {late}\n    {saves}{PLAYS}")
    write("w.txt", 0)
    with pytest.raises(UsageError, match=r"other contents of w\.txt than the run began with"):
        costs("a.py:A", out="run", episodes=150)
    assert set(load("run")[0]["costs"]) == {0, None}


@pytest.mark.slow
def test_a_worker_keeps_the_code_that_it_loaded():
    edits = "action = staticmethod(lambda: os.system('sed -i s/one_in.=.1$/one_in=2/ a.py') + 135)"
    Path("a.py").write_text(f"import os\nclass A:\n    one_in = 1\n    {edits}{PLAYS}")
    assert costs("a.py:A", episodes=110, steps=1, workers=1) == [1] * 110
    assert "one_in=2\n" in Path("a.py").read_text()


def test_agents_that_share_a_module_each_get_their_own_as_in_a_worker():
    Path("common.py").write_text("import random\nrandom.seed(42)\nextra = int(open('w.txt').read())")
    write("w.txt", 0)
    builds = "def __init__(self): self.action = lambda a=132 + random.randrange(13): a * (common.extra == 0)"
    for name in "ab":
        Path(f"{name}.py").write_text(f"import common, random\nclass A:\n    one_in = 1\n    {builds}{PLAYS}")
    first, second = evaluate(["a.py:A", "b.py:A"], episodes=1, out="run", **QUICK)
    assert list(stored_actions(Path("run")).values()) == [[132 + random.Random(42).randrange(13)] * 3] * 2
    assert "w.txt" in first["made_of"].keys() & second["made_of"].keys()


def test_an_agent_may_keep_a_cache_and_copy_its_own_folder():
    keeps = "import os, shutil, helper\nos.path.exists('cache') or os.system('echo 135 > cache')\n"
    copies = "shutil.copytree('__pycache__', 'backup', dirs_exist_ok=True)\n"
    Path("a.py").write_text(
        f"{READS}{keeps}{copies}class A:\n    one_in = 1\n    action = lambda s, a=read('cache'): a{PLAYS}"
    )
    write("helper.py", 0)
    write("__pycache__/note", 0)
    costs("a.py:A", out="run", episodes=60)
    assert costs("a.py:A", out="run", episodes=61) == [3] * 61


def test_a_copy_of_a_made_agent_plays_by_itself():
    write("late.py", 1)
    counts = "def act(self, seen):\n        import late\n        self.count += late.a"
    Path("a.py").write_text(f"class A:\n    count = 0\n    def reset(self, seed): pass\n    {counts}")
    agent = make_agent("a.py:A")
    copied = copy.deepcopy(agent)
    copied.act(None)
    assert (agent.count, copied.count) == (0, 1)


def rarely(agent):
    return agent.rare if agent.rng.random() < 1e-6 else int(agent.weights.argmax())


class Weighted:
    def __init__(self, weights, rare=0):
        self.weights, self.rare, self.made_at = weights, rare, time.time()
        self.rng = np.random.default_rng()

    def reset(self, seed):
        self.rng = np.random.default_rng(seed)

    def act(self, observation):
        return rarely(self)


def test_an_equal_object_resumes_and_one_that_differs_even_slightly_does_not():
    costs(Weighted(np.eye(3)[0]), out="run")
    assert costs(Weighted(np.eye(3)[0]), out="run", episodes=5) == [0] * 5
    with pytest.raises(UsageError, match="its attribute weights"):
        costs(Weighted(np.array([1, 0, 0.001])), out="run")
    with pytest.raises(UsageError, match="its attribute rare"):
        costs(Weighted(np.eye(3)[0], rare=RESTORE), out="run")


@pytest.mark.slow
def test_weights_that_numpy_cannot_hold_are_seen():
    import torch

    agent = Weighted(torch.tensor([1, 0, 0], dtype=torch.bfloat16))
    costs(agent, out="run")
    agent.weights[1] = 0.5
    with pytest.raises(UsageError, match="its attribute weights"):
        costs(agent, out="run")


@pytest.mark.slow
def test_an_equal_flax_agent_resumes_and_one_from_another_key_does_not():
    import jax
    from flax import linen

    class Net(linen.Module):
        @linen.compact
        def __call__(self, inputs):
            return linen.Dense(145)(inputs)

    class Agent:
        def __init__(self, seed):
            net = Net()
            self.params, self.apply = net.init(jax.random.key(seed), np.zeros(52)), jax.jit(net.apply)

        def reset(self, seed):
            pass

        def act(self, observation):
            return int(self.apply(self.params, observation + 1.0).argmax())

    first = costs(Agent(0), out="run")
    assert costs(Agent(0), out="run", episodes=5)[:4] == first
    with pytest.raises(UsageError, match="its attribute params"):
        costs(Agent(1), out="run")


def test_two_classes_from_exec_stay_apart():
    def made(action):
        names = {}
        exec(f"class A:\n    one_in = 1\n    def action(self): return {action}{PLAYS}", names)
        return names["A"]

    results = evaluate({"sleeps": made(0), "restores": made(RESTORE)}, episodes=1, **QUICK)
    assert [result["costs"] for result in results] == [[0], [3]]


@pytest.fixture
def tuned():
    write("choice.py", 0)
    Path("tuned.py").write_text(f"import choice\nclass A:\n    one_in = 1\n    action = lambda s: choice.a{PLAYS}")
    yield importlib.import_module("tuned")
    for name in ("tuned", "choice"):
        sys.modules.pop(name, None)


def test_an_imported_class_is_made_of_its_helper_modules_too(tuned):
    costs(tuned.A, out="run")
    tuned.A.one_in = 2
    with pytest.raises(UsageError, match="its code"):
        costs(tuned.A, out="run")
    tuned.A.one_in = 1
    write("choice.py", RESTORE)
    with pytest.raises(UsageError, match=r"other contents of choice\.py"):
        costs(tuned.A, out="run")


@pytest.mark.slow
def test_a_class_plays_as_the_caller_has_set_it(tuned, capsys):
    assert costs(tuned.A(), workers=1) == [0] * 4
    assert "plays in this process" not in capsys.readouterr().err
    tuned.choice.a = RESTORE
    assert costs(tuned.A(), workers=1) == [3] * 4
    tuned.A.action = lambda self: 0
    assert costs(tuned.A, workers=1) == [0] * 4
    assert "differs from its file" in capsys.readouterr().err
