"""Flags, suite files, and what an agent is told."""

import pickle
import shlex

import pytest

from helpers import ROOT, bench
from mobal_bench import _messages
from mobal_bench._cli import main
from mobal_bench._cli.arguments import EXAMPLES, parse
from mobal_bench._cli.commands import given_agents, given_settings
from mobal_bench._evaluation import plan
from mobal_bench._tasks.cell import make_cell
from mobal_gym import Cage2, UsageError

RENT = f"{ROOT.as_posix()}/tests/bench/sample_problems.py:Rent"
SUITE = '# Café\nformat = 1\nagents = ["sleep", "random"]\nsteps = [3, 4]\n'


def entries(*flags):
    arguments = parse(["bench", *map(str, flags)])
    return plan(given_agents(arguments) or None, arguments.suite, given_settings(arguments), held=[])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("bench --agent mobl", "did you mean 'mobal'"),
        ("bench --agent nowhere.py:Agent", "no file nowhere.py"),
        ("bench --agent no_such_module:Agent", "no module"),
        ("bench --agent os.nope:Agent", "no module"),
        ("bench --env model.py", "model.py:function"),
        ("bench --env json:loads", "raised TypeError"),
        ("bench --agent sleep --agent sleep", "listed twice"),
        ("bench --agent pomcp --option simulation=3", "did you mean 'simulations'"),
        ("bench --agent pomcp --option simulations=10000000000", "simulations is"),
        ("bench --agent mobal --option particles=0", "particles is 0"),
        ("bench --agent pomcp --option simulations=5", "from 36"),
        ("bench --agent mobal --option samples=5", "no use for the option samples"),
        ("bench --env recovery --agent mobal-plus --option learn=false", "no use for the option learn"),
        ("bench --option a=1", "after the agent"),
        ("bench --episodes 0", "episodes is 0"),
        ("bench --episodes many", "invalid int"),
        ("bench --episdoes 3", "did you mean 'episodes'"),
        ("bench --env recovery --components many", "components is 'many'"),
        ("bench --steps 1000000000", "100,000"),
        ("bench --seed -1", "seed is -1"),
        ("bench --workers -1", "workers is -1"),
        ("bench --rules curent", "did you mean 'current'"),
        ("bench --components 5", "setting of recovery"),
        ("bench --env recovery --backend cyborg", "use backend jax"),
        ("bench --env recovery --agent cardiff", "plays only cage2"),
        ("bench --env recovery --components 7 --agent ppo", "mobal train ppo --env recovery --components 7"),
        ("bench --env recovery --components 50 --agent pomcp", "too many"),
        ("bench --suite papers", "did you mean 'paper'"),
        ("report nowhere", "cannot read nowhere"),
        ("replay nowhere", "holds no run"),
        ("train cardiff --env recovery --out nowhere", "plays only cage2"),
        ("speed --only nothing", "unknown part"),
        ("report nowhere --csv - --markdown -", "where another format goes"),
    ],
)
def test_a_wrong_call_exits_with_2_and_one_line(call, message, capfd):
    try:
        code = main(call.split())
    except SystemExit as stop:
        code = stop.code
    output, errors = capfd.readouterr()
    assert (code, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


@pytest.mark.parametrize(
    ("command", "flag", "first", "last"),
    [
        ("bench", "--workers", "1", "2"),
        ("bench", "--suite", "paper", "challenge"),
        ("bench", "--time-limit", "60", "5"),
        ("bench --agent pomcp", "--option", "depth=2", "depth=3"),
        ("check sleep", "--attacker", "b_line", "meander"),
        ("check sleep --seed 1", "--seed", "0", "1"),
        ("replay nowhere", "--episode", "0", "1"),
        ("replay nowhere", "--price", "1", "2"),
        ("train ppo", "--p-attack", "0", "1"),
        ("network --out nowhere", "--hosts", "8", "9"),
    ],
)
def test_the_last_value_of_a_flag_that_makes_no_grid_wins_with_a_note(command, flag, first, last, capsys):
    once = parse([*command.split(), flag, last])
    assert capsys.readouterr().err == ""
    assert parse([*command.split(), flag, first, flag, last]) == once
    assert "the last one counts" in capsys.readouterr().err


def test_flags_override_a_suite():
    assert len(entries("--suite", "paper")) == 12
    chosen = entries("--suite", "challenge", "--agent", "sleep", "--steps", 30, "--rules", "current", "--episodes", 7)
    assert [
        (e.agent.name, e.cell.settings["attacker"], e.cell.steps, e.cell.settings["rules"], e.cell.episodes)
        for e in chosen
    ] == [("sleep", attacker, 30, "current", 7) for attacker in ("b_line", "meander", "sleep")]


@pytest.mark.parametrize(
    ("flags", "keys", "count"),
    [
        ("--seed 0 --seed 1 --seed 0", "seed = [0, 1]", 2),
        ("--attacker b_line --steps 3 --attacker=meander --steps 4", "attacker=['b_line', 'meander']\nsteps=[3, 4]", 4),
        ("--env cage2 --env recovery --episodes 1 --episodes 2", "env = ['cage2', 'recovery']\nepisodes = [1, 2]", 4),
        ("--scenario known --scenario misspecified", "scenario = ['known', 'misspecified']", 2),
        ("--backend jax --backend cyborg --green --green", "backend = ['jax', 'cyborg']\ngreen = true", 2),
        ("--told {} --told {delay=2}", "told = [{}, {delay = 2}]", 2),
        ("--theta 0.5 --theta {User2=[1,0,0,0,0]}", "theta = [0.5, {User2 = [1, 0, 0, 0, 0]}]", 2),
        (f"--env {RENT} --city false --city", f"env = '{RENT}'\ncity = [false, true]", 2),
    ],
    ids=range(8),
)
def test_repeated_flags_make_the_grid_of_a_suite(tmp_path, flags, keys, count):
    (tmp_path / "grid.toml").write_text(keys)
    made = entries("--agent", "sleep", *flags.split())
    assert made == entries("--agent", "sleep", "--suite", tmp_path / "grid.toml")
    assert len(made) == count


def test_one_value_may_be_repeated_and_each_agent_has_its_own_options():
    arguments = parse(shlex.split("bench --out a --out a --agent x --option n=1 --option n=1 --agent y --option n=2"))
    assert [agent.options for agent in given_agents(arguments)] == [{"n": 1}, {"n": 2}]


@pytest.mark.slow
def test_the_example_suite_runs_from_any_folder(tmp_path):
    results = bench("--suite", ROOT / "examples/suite.toml", "--episodes", 2, cwd=tmp_path)
    assert len({(r["agent"], r["rules"], r["seed"], r["attacker"]) for r in results}) == len(results) == 16


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_a_suite_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "clean.toml").write_bytes(SUITE.encode())
    (tmp_path / "SAVED.TOML").write_bytes(SUITE.replace("\n", ending).encode(encoding))
    assert entries("--suite", tmp_path / "SAVED.TOML") == entries("--suite", tmp_path / "clean.toml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"episods = 3", "unknown key 'episods'.*did you mean 'episodes'"),
        (b"Episodes = 3", "did you mean 'episodes'"),
        (b"[[tasks]]\nrule = 'current'", "did you mean 'rules'"),
        (b"agents = [{name = 'sleep', option = {}}]", "did you mean 'options'"),
        (b"agents = [3]", "give a table"),
        (b"episodes = '3'", "episodes is '3'"),
        (b"seed = []", "empty list"),
        (b"seed = 2020-01-01", "date"),
        (b"format = 2\nnew = 1", "upgrade"),
        (b"format = '1'", "whole number"),
        (b"steps = ", "not valid TOML"),
        (SUITE.encode("cp1252"), "line 1 .* not UTF-8"),
        (f"seed = {list(range(999))}\nsteps = {list(range(1, 999))}".encode(), "over the limit"),
        (b"", "is empty"),
        (b"\xef\xbb\xbf# To do.\r\n", "is empty"),
        (b"format = 1", "is empty"),
        (b"agents = []\n[[tasks]]", "is empty"),
        (b"agents = ['sleep']\ntasks = []", "tasks in .* is an empty list"),
        (b"agents = []\nsteps = 3", "nothing to run"),
        (b"seed = " + b"1" * 60_000, "not valid TOML"),
        (b"format = 0x" + b"f" * 60_000, "thousands of digits"),
        (b"\n" + b"a . 'b'.\"c\"." * 1_000 + b"d = 1", "line 2 has over 32 dots"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_suite_is_named(tmp_path, content, message):
    (tmp_path / "suite.toml").write_bytes(content)
    with pytest.raises(UsageError, match=message):
        entries("--suite", tmp_path / "suite.toml")


def test_an_empty_name_is_no_suite():
    with pytest.raises(UsageError, match="there is no suite ''"):
        entries("--suite", "")


def _numbers(count):
    return list(range(1, count + 1))


TOO_MUCH = {
    "20,000 entries": f"agents = ['sleep', 'random']\nseed = {_numbers(100)}\nsteps = {_numbers(100)}",
    "12,000 entries": f"delay = {_numbers(2000)}",
    "12,000 tasks": f"delay = {_numbers(6000)}\ntasks = [{{steps = 1}}, {{steps = 2}}]",
    "25,000,000 tasks": f"seed = {[0] * 5000}\ntasks = [{'{},' * 5000}]",
    "10,001 agents": f"agents = {['sleep'] * 10_001}",
    "51,000,000 episodes": f"agents = 'sleep'\ndelay = {_numbers(34)}\nepisodes = [500_000, 1_000_000]",
    "steps is 100001": "tasks = [{steps = 1}, {steps = 100_001}]",
    "'sleep' is listed twice": "agents = ['sleep', 'random', 'sleep']",
}


@pytest.mark.parametrize("message", TOO_MUCH)
def test_a_limit_is_checked_before_any_model_is_built(tmp_path, monkeypatch, message):
    monkeypatch.setattr(Cage2, "__init__", lambda *given, **named: pytest.fail("a model was built"))
    (tmp_path / "suite.toml").write_text(TOO_MUCH[message])
    with pytest.raises(UsageError, match=message):
        entries("--suite", tmp_path / "suite.toml")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (
            make_cell(scenario="misspecified"),
            make_cell(scenario="misspecified", theta=0.9, steps=7, seed=3, backend="jax"),
        ),
        (make_cell("recovery", "misspecified"), make_cell("recovery", "misspecified", p_attack=0.7)),
        (make_cell(hide_attacker=True), make_cell(hide_attacker=True, attacker="meander")),
        (make_cell(hide_attacker=True), make_cell(attacker="b_line_pausing")),
    ],
)
def test_a_task_holds_nothing_that_its_scenario_hides(first, second):
    assert pickle.dumps(first.task()) == pickle.dumps(second.task())


@pytest.mark.parametrize("command", EXAMPLES)
def test_each_commands_help_has_an_example_that_parses(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert parse(shlex.split(capsys.readouterr().out.partition("example:")[2])[1:]).command == command


def test_a_label_names_the_agent_before_it_and_a_log_gets_progress_lines(capsys, monkeypatch):
    monkeypatch.setattr(_messages, "SECONDS_BETWEEN_LINES", 0.01)
    assert main(["bench", "--agent", "sleep", "--label", "idle one", "--episodes", "2", "--steps", "2"]) == 0
    output, errors = capsys.readouterr()
    assert "idle one" in output
    assert "100% after" in errors
    assert errors.count("  0% after") > 1  # While the worker starts, and nothing is finished.
