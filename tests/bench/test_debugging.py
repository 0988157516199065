"""An error in an agent is easy to find: its traceback starts in the user's code, and a debugger can stop there."""

import io
import sys
from pathlib import Path

import pytest

from helpers import mobal

AGENT = """
import json

class Raises:
    def reset(self, seed): pass
    def act(self, observation): return self.choose()
    def choose(self):
        try: json.loads("no")
        except ValueError as error: raise KeyError("no such host") from error

class Stops:
    def reset(self, seed): pass
    def act(self, observation):
        import pdb; pdb.Pdb(nosigint=True, readrc=False).set_trace()
        return 0
"""
CALL = ("bench", "--episodes", 1, "--steps", 1, "--agent")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MOBAL_FULL_TRACEBACK", "")
    Path("mine.py").write_text(AGENT)


def files_in(errors):
    return [Path(line.split('"')[1]).name for line in errors.splitlines() if line.startswith('  File "')]


@pytest.mark.parametrize("workers", [0, 1])
def test_a_traceback_has_the_users_frames_and_the_cause_once_and_a_flag_shows_the_rest(workers):
    call = (*CALL, "mine.py:Raises", "--seed", 0, "--seed", 1, "--workers", workers, "--out", "run")
    errors = mobal(*call).stderr
    assert files_in(errors) == ["mine.py", "__init__.py", "decoder.py", "decoder.py", "mine.py", "mine.py"]
    assert "KeyError: 'no such host'" in errors
    assert "Traceback" not in Path("run/episodes.jsonl").read_text()
    assert "loops.py" in files_in(mobal(*call, "--full-traceback").stderr)


@pytest.mark.parametrize(("typed", "code"), [("continue", 0), ("quit", 1)])
def test_without_workers_a_debugger_stops_in_the_agent(monkeypatch, typed, code):
    monkeypatch.setattr(sys, "stdin", io.StringIO(f"p 'it sees', len(observation)\n{typed}\n"))
    finished = mobal(*CALL, "mine.py:Stops", "--workers", 0)
    assert "('it sees', 52)" in finished.stderr
    assert finished.returncode == code
    assert "Traceback" not in finished.stderr


def test_in_a_worker_it_says_how_to_get_there():
    assert "only with --workers 0" in mobal(*CALL, "mine.py:Stops", "--workers", 1).stderr


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def act(:", "SyntaxError: invalid syntax (wrong.py, line 1)"),
        ("class A:\n reset = act = lambda self: 0", "TypeError"),
    ],
)
def test_an_error_with_no_frame_of_the_users_shows_none_of_ours(source, cause):
    Path("wrong.py").write_text(source)
    errors = mobal(*CALL, "wrong.py:A", "--workers", 0).stderr
    assert set(files_in(errors)) <= {"wrong.py"}
    assert cause in errors


def test_check_stops_in_a_debugger_too(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("p 6 * 7\nquit\n"))
    assert "42" in mobal("check", "mine.py:Stops", "--workers", 0).stdout


def test_an_error_in_a_problem_is_one_line_until_the_flag_is_given():
    Path("world.py").write_text("def make(): return 1 / 0")
    call = ("bench", "--env", "world.py:make")
    assert "ZeroDivisionError: division by zero (world.py, line 1)" in (errors := mobal(*call).stderr)
    assert files_in(errors) == []
    assert "world.py" in files_in(mobal(*call, "--full-traceback").stderr)


def test_an_error_in_training_starts_in_the_users_code(monkeypatch):
    monkeypatch.setattr("mobal_baselines.train", lambda *arguments, **options: 1 / 0)
    finished = mobal("train", "recurrent-ppo", "--env", "recovery")
    assert (finished.returncode, files_in(finished.stderr)[-1]) == (1, Path(__file__).name)
    assert "jobs.py" not in files_in(finished.stderr)
