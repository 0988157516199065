import csv
import io
import json
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from PIL import Image
from rich.console import Console
from scipy import stats

from helpers import ROOT, bench, mobal
from mobal_bench import load
from mobal_bench._episodes.replay import Frame
from mobal_bench._reports.formats.terminal import show
from mobal_bench._reports.scores.tables import tables
from mobal_bench._statistics import statistics
from mobal_bench._statistics.intervals import mean_interval
from mobal_gym import ModelEnv, Recovery

NAMES = ["<script>window.owned=1</script>", "=1+1", r"a|b_$x^$ \input{y} [red]*", "\x1b[2Jwipe"]
costs = st.lists(st.integers(0, 9), min_size=1, max_size=30).map(np.array)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two runs, of which the second adds a seed, and their report."""
    folder = tmp_path_factory.mktemp("reports")
    agents = zip(("sleep", "random", "decoy-react", "react-restore"), NAMES, strict=True)
    listed = ", ".join(f"{{name = '{name}', label = {json.dumps(label)}}}" for name, label in agents)
    (folder / "suite.toml").write_text(f"agents = [{listed}]\nrules = ['leaderboard', 'current']\nepisodes = 10")
    for seed in (0, 1):
        finished = mobal(
            "bench", "--suite", folder / "suite.toml", "--seed", seed, "--out", folder / f"run{seed}", "--json"
        )
        (folder / f"run{seed}.json").write_text(finished.stdout)
    runs = folder / "run0", folder / "run1.json", folder / "run0"
    finished = mobal("report", *runs, "--show-quotes", "--out", folder / "report")
    assert finished.returncode == 0, finished.stderr
    (folder / "terminal.txt").write_text(finished.stdout)
    return folder


@given(costs, costs)
def test_probability_of_improvement_counts_every_pair(first, second):
    expected = np.mean([(a < b) + (a == b) / 2 for a in first for b in second])
    assert statistics.probability_of_improvement(first, second) == pytest.approx(expected)


def test_statistics_on_known_numbers():
    numbers = np.arange(1.0, 101) ** 2
    assert statistics.interquartile_mean(numbers) == pytest.approx(numbers[25:75].mean())
    assert statistics.worst_five_percent(numbers) == pytest.approx(numbers[95:].mean())
    normal = np.random.default_rng(0).normal(size=2000)
    np.testing.assert_allclose(mean_interval(normal), stats.ttest_1samp(normal, 0).confidence_interval(), atol=3e-3)


def test_seeds_pool_repeats_count_once_and_rule_sets_stay_apart(folder):
    rows = list(csv.DictReader(io.StringIO((folder / "report/leaderboard.csv").read_text())))
    measured = [row for row in rows if row["status"] == "ok"]
    assert [(row["rules"], row["rank"], row["episodes"]) for row in measured] == [
        (rules, str(rank), "20") for rules in ("leaderboard", "current") for rank in range(1, 5)
    ]
    assert {(row["rules"], row["rank"]) for row in rows if row["status"] == "quoted"} == {("leaderboard", "")}
    results = [r for seed in (0, 1) for r in load(folder / f"run{seed}") if r["rules"] == "leaderboard"]
    best, worst = (np.concatenate([r["costs"] for r in results if r["agent"] == NAMES[i]]) for i in (2, 0))
    assert float(measured[0]["mean"]) == pytest.approx(best.mean())
    assert float(measured[3]["difference"]) == pytest.approx((worst - best).mean())


def test_a_task_has_quoted_rows_only_on_request_and_a_suites_board_always(folder):
    results = load(folder / "run0")
    for write in (results.to_html, results.to_markdown, results.to_csv, partial(results.to_latex, per_task=True)):
        assert ("CardiffUni" in write(), "CardiffUni" in write(quotes=True)) == (False, True)
    assert "CardiffUni" not in repr(results) + results._repr_html_() + mobal("report", folder / "run0").stdout
    assert "CardiffUni" in (folder / "terminal.txt").read_text()
    play = "bench", "--agent", "sleep", "--episodes", 1
    assert ["CardiffUni" in mobal(*play, *flag).stdout for flag in ([], ["--show-quotes"])] == [False, True]
    assert load(ROOT / "benchmarks/entries/cardiff.json").to_markdown().count("CardiffUni") == 1


def test_agents_on_other_seeds_show_the_difference_of_their_means(folder):
    first, second = load(folder / "run0")[2], load(folder / "run1")[0]
    _, row = tables([first, second])[0].scored
    assert row["difference"] == pytest.approx(second["cost_mean"] - first["cost_mean"])
    welch = stats.ttest_ind(second["costs"], first["costs"], equal_var=False).confidence_interval()
    assert row["difference_ci95"][0] <= welch.low < welch.high <= row["difference_ci95"][1]


def test_namesakes_with_other_scores_are_not_merged(folder):
    result = load(folder / "run0")[0]
    (table,) = tables([result, result | {"costs": [0.0] * 10}])
    assert [row["agent"] for row in table.scored] == [f"{NAMES[0]} (2)", NAMES[0]]


def test_a_complete_run_makes_good_a_failed_one_of_the_same_episodes(folder):
    result = load(folder / "run0")[0]
    failed = result | {"status": "failed", "error": "out of memory", "costs": [None] * 10}
    assert len(tables([failed, result])[0].scored) == 1
    assert "out of memory" in tables([failed | {"seed": 5}, result])[0].notes[0]


@pytest.mark.slow
def test_versions_of_an_agent_are_told_apart_by_contents_and_not_by_path(tmp_path):
    for seed, (place, action) in enumerate([("a", 0), ("a", 132), ("b", 132)]):
        (tmp_path / place).mkdir(exist_ok=True)
        (tmp_path / place / "mine.py").write_text(f"class A:\n reset = print\n def act(self, seen): return {action}")
        (tmp_path / place / "suite.toml").write_text("agents = 'mine.py:A'\nepisodes = 2\nsteps = 1")
        bench("--suite", tmp_path / place / "suite.toml", "--seed", seed, "--out", tmp_path / f"run{seed}")
    rows = csv.DictReader(io.StringIO(mobal("report", tmp_path, "--csv", "-").stdout))
    assert [(row["agent"], row["mean"], row["episodes"]) for row in rows] == [
        ("mine.py:A", "0.0", "2"),
        ("mine.py:A (2)", "1.0", "4"),
    ]


def test_a_report_never_overwrites_what_it_reads(folder):
    before = (folder / "run0.json").read_bytes()
    assert "would overwrite" in mobal("report", folder, "--csv", folder / "run0.json").stderr
    assert (folder / "run0.json").read_bytes() == before


def test_tables_fit_a_narrow_terminal_with_every_number(folder):
    made, screen = tables(load(folder / "run0")), io.StringIO()
    show(made, Console(file=screen, width=80))
    assert max(map(len, screen.getvalue().splitlines())) <= 80
    numbers = [column.text(row.get(column.key)) for row in made[0].rows for column in made[0].columns[2:]]
    assert all(number in screen.getvalue() for number in numbers)


def test_names_stay_text(folder):
    cells = {row["agent"] for row in csv.DictReader(io.StringIO((folder / "report/leaderboard.csv").read_text()))}
    assert {"'=1+1", NAMES[0], NAMES[2]} <= cells
    rendered = MarkdownIt("commonmark").enable("table").render((folder / "report/leaderboard.md").read_text())
    assert "&lt;script&gt;window.owned=1&lt;/script&gt;</td>" in rendered
    assert f"{NAMES[2]}</td>" in rendered
    latex = (folder / "report/leaderboard.tex").read_text()
    assert r"a\textbar{}b\_\$x\textasciicircum{}\$ \textbackslash{}input\{y\} {[}red{]}{*}" in latex
    terminal = (folder / "terminal.txt").read_text()
    assert "[red]" in terminal
    assert "\x1b" not in terminal


def test_json_saved_by_powershell_reads_the_same(folder, tmp_path):
    (tmp_path / "saved.json").write_bytes((folder / "run0.json").read_text().replace("\n", "\r\n").encode("utf-16"))
    assert load(tmp_path / "saved.json").to_dict() == load(folder / "run0.json").to_dict()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "expected"),
    [
        (["--agent", "decoy-react", "--backend", "cyborg"], "DecoyFemitter User2"),
        (
            ["--agent", "mobal", "--env", "recovery", "--components", 2, "--scenario", "misspecified"],
            "posterior: theta",
        ),
    ],
)
def test_replay_shows_the_stored_episode(tmp_path, task, expected):
    (result,) = bench(*task, "--episodes", 2, "--steps", 8, "--out", tmp_path / "run")
    shown = mobal("replay", tmp_path / "run", "--episode", 1, "--gif", tmp_path / "episode.gif").stdout
    last = shown[shown.index("Step 8") :]
    assert f"total {result['costs'][1]:.1f}" in last
    assert expected in (last if "posterior" in expected else shown)
    with Image.open(tmp_path / "episode.gif") as animation:
        assert animation.n_frames == 9
    assert "holds no episode 2" in mobal("replay", tmp_path / "run", "--episode", 2).stderr


def test_a_replay_lists_the_cheapest_options_first_and_gives_them_no_bars():
    (env := ModelEnv(Recovery(1))).reset(seed=0)
    values = {f"option {cost}": float(cost) for cost in (40, 3, 0, 12, 7, 2, 1)}
    frame = Frame(0, env.scene(), 0, 0, {"belief": {"safe": 0.25, "lost": 0.75, "idle": 0}, "values": values}, [])
    cheapest = "; ".join(f"option {cost} +{cost}.00" for cost in (0, 1, 2, 3, 7, 12))
    assert frame.text().endswith(f"belief: safe 0.25; lost 0.75\n  next action, by expected extra cost: {cheapest}")
    assert [[line.share for line in group] for group in frame.groups().values()] == [[0.25, 0.75, 0], [None] * 6]
