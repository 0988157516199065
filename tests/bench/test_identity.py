"""An agent is made of the files in its project and those that its options name, less those that it writes."""

import json
import ntpath
import os
import py_compile
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mobal_bench import evaluate, load, make_agent
from mobal_bench._tasks import paths
from mobal_gym import UsageError

QUICK = {"attacker": "sleep", "steps": 3, "episodes": 2, "workers": 0}
PLAYS = "    def reset(self, seed): pass\n    def act(self, observation): return 0\n"


def write(file, text=""):
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    Path(file).write_text(text)


def play(agent="a.py:A", **changes):
    (result,) = evaluate({"mine": agent}, **QUICK | changes)
    assert result["status"] == "ok"
    return result


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.parametrize("file", ["../fonts.json", ".cache/fonts.json", ".netrc", "Caches/fonts.json", "env/cfg"])
def test_a_file_of_the_machine_is_no_part_of_an_agent(file, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.abspath("Caches"))
    monkeypatch.setattr(sys, "prefix", os.path.abspath("env"))
    write("a.py", f"class A:\n    def __init__(self): open({file!r}).close()\n{PLAYS}")
    write(file, "one machine")
    first = play(out="run")
    write(file, "another")
    second = play(out="run", episodes=3)
    assert list(first["made_of"]) == list(second["made_of"]) == ["a.py"]
    assert first["identity"] == second["identity"]


def test_a_file_counts_through_a_link_in_the_project_and_where_an_option_names_its_folder():
    write("../scratch/linked")
    write("../.models/named")
    Path("data").symlink_to("../scratch")
    reads = "def __init__(self, task, folder): open('data/linked').close(), open(folder + '/named').close()"
    write("a.py", f"class A:\n    {reads}\n{PLAYS}")
    made_of = play(("a.py:A", {"folder": "../.models"}))["made_of"]
    assert set(made_of) == {"a.py", "../scratch/linked", "../.models/named"}


def test_a_module_outside_the_project_is_loaded_again_and_its_edit_is_found_by_playing():
    write("../common/outside.py", "ACTION = 0")
    imports = "import sys\nsys.path.insert(0, '../common')\nimport outside\n"
    write("a.py", imports + "class A:\n" + PLAYS.replace("return 0", "return outside.ACTION"))
    assert list(play(out="run")["made_of"]) == ["a.py"]
    assert make_agent("a.py:A").act(None) == 0
    write("../common/outside.py", "ACTION = 1")
    assert make_agent("a.py:A").act(None) == 1
    with pytest.raises(UsageError, match="now goes differently"):
        play(out="run")
    del sys.modules["outside"], sys.modules["a"]


@pytest.mark.parametrize("prefix", [None, "../bytecode", "bytecode"])
def test_bytecode_neither_counts_nor_hides_an_edit(prefix, monkeypatch):
    monkeypatch.setattr(sys, "pycache_prefix", prefix and os.path.abspath(prefix))
    write("rules.py", "ACTION = 100")
    write("a.py", "class A:\n" + PLAYS.replace("return 0", "return __import__('rules').ACTION"))
    py_compile.compile(os.path.abspath("rules.py"))
    saved = Path("rules.py").stat().st_mtime_ns
    write("rules.py", "ACTION = 135")
    os.utime("rules.py", ns=(saved, saved))
    result = play()
    assert (list(result["made_of"]), result["costs"]) == (["a.py", "rules.py"], [3, 3])


@pytest.mark.parametrize("options", [{}, {"file": "answers.json"}], ids=["in the project", "named"])
def test_an_agent_that_keeps_its_own_cache_resumes_and_stays_one_agent(options):
    write(
        "a.py",
        """import json, os
class A:
    def __init__(self, task, file="answers.json"):
        self.file, self.known = file, json.load(open(file)) if os.path.exists(file) else {}
    def reset(self, seed): self.seed = str(seed)
    def act(self, observation):
        if self.seed not in self.known:
            self.known[self.seed] = 0
            with open(self.file, "w") as file: json.dump(self.known, file)
        return self.known[self.seed]
""",
    )
    calls = [{"out": "run"}, {"out": "run"}, {"out": "run", "episodes": 4}, {"seed": 1}, {"out": "run", "episodes": 6}]
    results = [play(("a.py:A", options), **call) for call in calls]
    assert len(json.loads(Path("answers.json").read_text())) == 8
    assert len({result["identity"] for result in (*results, *load("run"))}) == 1
    assert json.loads(Path("run/manifest.json").read_text())["written"] == ["../answers.json"]


def test_a_run_that_listed_a_librarys_cache_resumes_though_that_has_changed():
    write("a.py", f"class A:\n{PLAYS}")
    write("../fonts.json", "new")
    play(out="run")
    manifest = json.loads(Path("run/manifest.json").read_text())
    origin = manifest["entries"][0]["origin"]
    origin |= {"identity": "0" * 16, "made_of": origin["made_of"] | {"../fonts.json": ["0" * 64]}}
    write("run/manifest.json", json.dumps(manifest))
    assert play(out="run", episodes=3)["identity"] == load("run")[0]["identity"] == play()["identity"]


def test_made_agents_find_their_own_modules_later_and_their_methods_are_their_own():
    for team, action in (("first", 1), ("second", 2)):
        write(f"{team}/late_rule.py", f"ACTION = {action}")
        write(
            f"{team}/{team}.py", "class A:\n" + PLAYS.replace("return 0", "import late_rule; return late_rule.ACTION")
        )
    agents = [make_agent(f"{team}/{team}.py:A") for team in ("first", "second")]
    assert [agent.act(None) for agent in agents * 2] == [1, 2, 1, 2]
    assert [vars(agent) for agent in agents] == [{}, {}]


def test_a_path_on_another_drive_is_kept_whole(monkeypatch):
    monkeypatch.setattr(os.path, "relpath", lambda path, start: ntpath.relpath("C:/work", "D:/runs"))
    assert paths.relative("a.py") == Path("a.py").absolute().as_posix()
    write("a.py", f"class A:\n{PLAYS}")
    assert play(out="run")["identity"] == play(out="run", episodes=3)["identity"]


@pytest.mark.slow
def test_a_python_that_is_reached_through_a_link_is_still_a_library():
    Path("../opt").symlink_to(sys.base_prefix)
    program = f"""
import sys
sys.base_prefix = sys.base_exec_prefix = {os.path.abspath("../opt")!r}
import json, pathlib
from mobal_gym.inputs.projects import local_modules
print([name for name in local_modules() if name in sys.stdlib_module_names])
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"


KEEPS = {
    "sqlite": (
        "sqlite3.connect(file, isolation_level=None)",
        "self.kept.execute(f'create table if not exists t{seed}(a)')",
    ),
    "memory map": ("numpy.load(file, mmap_mode='r+')", "self.kept[0] = seed; self.kept.flush()"),
}


@pytest.mark.parametrize("kind", KEEPS)
def test_so_does_one_that_changes_its_cache_in_place(kind):
    opens, changes = KEEPS[kind]
    file = "kept.db" if kind == "sqlite" else "kept.npy"
    np.save("kept.npy", [0])
    os.utime("kept.npy", (0, 0))
    methods = f"    def __init__(self, task, file): self.kept = {opens}\n    def reset(self, seed): {changes}\n"
    write("a.py", f"import numpy, sqlite3\nclass A:\n{PLAYS}{methods}")
    results = [play(("a.py:A", {"file": file}), out="run", episodes=count) for count in (2, 4, 6)]
    assert [list(result["made_of"]) for result in results] == [["a.py"]] * 3
