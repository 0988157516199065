"""`mobal explain`, against counts made with plain loops."""

import re
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import ROOT, mobal, run_script
from manual import blocks, commands
from mobal_bench import HostHistory, evaluate, trajectories
from mobal_bench._episodes import breakdown
from mobal_bench._statistics.intervals import mean_interval
from mobal_gym.cage2 import OFFICIAL

HOSTILE = "<b>[red]mine $(x)"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("explained") / "my run"
    agents = {HOSTILE: "decoy-react", "rival": "react-restore"}
    evaluate(agents, green=[True, False], steps=20, episodes=6, workers=0, out=out)
    return out


def row_of(output, name):
    """The cells of each row that begins with that name."""
    return [cells[1:] for line in output.splitlines() if (cells := re.split(r"\s{2,}", line.strip()))[0] == name]


@given(st.booleans(), st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=30))
def test_intrusions_are_counted_as_a_walk_through_the_steps_counts_them(at_first, steps):
    is_held, since, lengths = at_first, 0, []
    break_ins, needless = int(at_first), 0
    for step, (is_restored, is_held_next) in enumerate(steps, 1):
        needless += is_restored and not is_held
        if is_held and (is_restored or not is_held_next):
            lengths.append(step - since)
            is_held = False
        if is_held_next and not is_held:
            break_ins, since = break_ins + 1, step
        is_held = is_held_next
    restored, held = np.array(steps).T[:, None, :, None]
    history = HostHistory(["host"], np.insert(held, 0, at_first, axis=1), restored, np.zeros((1, 1)))
    expected = break_ins, len(lengths), sum(lengths), restored.sum(), needless
    assert tuple(int(each[0]) for each in breakdown.intrusions(history)) == expected


def test_each_table_of_costs_adds_up_and_the_differences_are_paired(run):
    shown = mobal("explain", run, "--agent", HOSTILE, "--against", "rival", "--green=false")
    own, rival = (trajectories(run, agent, green=False) for agent in (HOSTILE, "rival"))
    assert f"{HOSTILE} costs {own.costs.sum(axis=1).mean():.2f}" in shown.stdout
    assert len(shown.stdout.splitlines()) <= 48
    tables = [table.splitlines() for table in shown.stdout.split("\n\n") if " Share " in table]
    assert len(tables) == 3
    for table in tables:
        costs = [float(re.split(r"\s{2,}", line.strip())[1]) for line in table[2:]]
        assert sum(costs) == pytest.approx(own.costs.sum(axis=1).mean(), abs=0.03)

    restores = [np.char.startswith(np.array(OFFICIAL.action_names)[each.actions], "Restore") for each in (own, rival)]
    differences = restores[0].sum(axis=1) - restores[1].sum(axis=1)
    ((*_, difference, interval),) = row_of(shown.stdout, "Restore")
    assert float(difference) == pytest.approx(differences.mean(), abs=0.006)
    assert [*map(float, interval.split(" to "))] == pytest.approx(mean_interval(differences), abs=0.006)
    hosts = OFFICIAL.action_hosts[own.actions].astype(int)
    was_clean = np.take_along_axis(own.truth["access"][:, :-1], hosts[..., None], axis=2)[..., 0] == 0
    ((*_, needless),) = row_of(shown.stdout, f"all, {HOSTILE}")
    assert needless == f"{np.sum(restores[0] & was_clean) / 6:.2f}"


@pytest.mark.parametrize("flag", ["--green", "--green=false"])
def test_the_offered_command_replays_the_worst_episode_of_that_very_task(run, flag):
    shown = mobal("explain", run, "--agent", HOSTILE, flag).stdout
    cost, command = re.search(r"Episode \d+ costs ([\d.]+).*\n  mobal (.*)", shown).groups()
    assert float(cost) == pytest.approx(trajectories(run, HOSTILE, green=flag == "--green").costs.sum(axis=1).max())
    replay = mobal(*shlex.split(command)).stdout
    assert float(re.findall(r"total ([\d.]+)", replay)[-1]) == float(cost)
    assert ("green users" in replay) == (flag == "--green")


def test_a_task_that_is_not_chosen_is_asked_for(run):
    refused = mobal("explain", run, "--agent", "rival")
    assert refused.returncode == 2
    assert "add one of these: --green | --green=false" in refused.stderr


def test_recovery_is_explained_by_component(tmp_path):
    evaluate("alert-threshold", env="recovery", steps=20, episodes=6, workers=0, out=tmp_path)
    played, shown = trajectories(tmp_path), mobal("explain", tmp_path).stdout
    is_blocked, is_compromised = played.actions[..., 1] == 1, played.truth["compromised"][:, :-1, 1]
    costs, counts = row_of(shown, "C1")
    assert costs[0] == f"{np.sum(np.where(is_blocked, 1, 2 * is_compromised)) / 6:.2f}"
    assert counts[-2:] == [f"{is_blocked.sum() / 6:.2f}", f"{np.sum(is_blocked & ~is_compromised) / 6:.2f}"]


def test_the_intrusions_of_all_hosts_add_up(tmp_path):
    evaluate("react-restore", attacker="meander", episodes=4, workers=0, out=tmp_path)
    (table,) = (each for each in mobal("explain", tmp_path).stdout.split("\n\n") if "Break-ins" in each)
    *hosts, every = (re.split(r"\s{2,}", line.strip()) for line in table.splitlines()[2:])
    assert hosts[-1][0].startswith("the other")
    assert sum(float(row[1]) for row in hosts) == float(every[1])


def test_the_page_has_its_plots_and_keeps_a_label_as_text(run, tmp_path):
    flags = ["--agent", HOSTILE, "--against", "rival", "--green", "--html", tmp_path / "why.html"]
    assert mobal("explain", run, *flags).returncode == 0
    page = (tmp_path / "why.html").read_text()
    assert page.count("<svg") == 4
    assert "&lt;b&gt;[red]mine" in page
    assert HOSTILE not in page


@pytest.mark.slow
def test_the_guide_shows_what_its_commands_print(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    guide = ROOT / "docs/guides/explain.md"
    for block in blocks(guide, "py"):
        (tmp_path / block.split()[1]).write_text(block)
    quick = (words + ["--workers", "0"] * (words[0] == "bench") for words in commands(guide) if words[0] != "export")
    printed = "".join(mobal(*words).stdout for words in quick)
    assert {line for block in blocks(guide, "text") for line in block.splitlines()} <= set(printed.splitlines())
    run_script("look.py")
    assert capsys.readouterr().out.endswith("showed [1 0]\n")


def test_the_foothold_is_neither_broken_into_nor_clean(tmp_path):
    class Stubborn:
        def reset(self, seed):
            pass

        def act(self, observation):
            return OFFICIAL.action_number("Restore User0")

    evaluate({"stubborn": Stubborn, "idle": "sleep"}, steps=3, episodes=2, workers=0, out=tmp_path)
    shown = mobal("explain", tmp_path, "--against", "idle").stdout
    assert row_of(shown, "User0")[-1] == ["0.00", "0.00", "3.00", "0.00"]
    assert row_of(shown, "2")[0][0] == "1.00"
