"""Every command in the manual runs."""

import itertools
import re
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import pytest

from chat_server import ChatServer
from helpers import ROOT, mobal, tiger
from manual import GUIDES, PAGES, README, blocks, commands, in_sentences, shell_lines
from sample_attackers import untrained


def shortened(words):
    """A command with less to play. A suite is cut down in its file, since an entry needs all of it."""
    limits = {"--episodes": "2", "--episode": "1", "--steps": "25600"}
    words = [limits.get(before, word) for before, word in zip(["", *words], words, strict=False)]
    if words[0] in ("bench", "attack") and not {"--suite", "--episodes"} & {*words}:
        words += ["--episodes", "2"]
    if words[0] == "train" and "--steps" not in words:
        words += ["--steps", "25600"]
    return words + {"attack": ["--budget", "2400"], "figures": ["--quick", "--only", "grid"]}.get(words[0], [])


def run(words):
    """Run a command, shortened."""
    finished = mobal(*shortened(words))
    assert finished.returncode == 0, (words, finished.stderr)
    for flag, value in itertools.pairwise(words):
        assert flag not in ("--out", "--html", "--latex", "--curves") or Path(value).exists()


def save_programs(page):
    """A block that opens with a file's name is saved under it."""
    for block in blocks(page, "(?:py|toml)"):
        if name := re.match(r"# (\w+\.(?:py|toml))\n", block):
            short = re.sub(r"STEPS = [\d_]+", "STEPS = 10_000", block).replace("episodes=20", "episodes=2")
            Path(name[1]).write_text(short)


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")


@pytest.fixture
def chat_server():
    """It stands in for the language model that a guide serves."""
    with ChatServer() as server:
        yield server


@pytest.mark.slow
@pytest.mark.usefixtures("short_suites")
@pytest.mark.parametrize("page", [README, *GUIDES], ids=lambda page: page.stem)
def test_a_guide_runs_from_top_to_bottom(page, chat_server):
    save_programs(page)
    for program, *words in shell_lines(page):
        if program == "python":
            finished = subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=400)
            assert (finished.returncode, " failed" in finished.stderr) == (0, False), finished.stderr
        elif program == "mobal":
            run([f"url={chat_server.url}" if word.startswith("url=") else word for word in words])
    for _, *words in in_sentences(page):
        make_readers_files(words)
        run(words)


@pytest.mark.parametrize("command", ["speed", "figures"])
def test_a_measuring_command_names_a_part_that_it_does_not_have(command):
    assert "'nothing'" in mobal(command, "--only", "nothing").stderr


def store_run(folder, label):
    run(["bench", "--agent", "sleep", "--label", label, "--out", folder])


def save_untrained_model(file, env):
    from sb3_contrib import MaskablePPO

    MaskablePPO("MlpPolicy", gymnasium.make(env)).save(file)


def write_submission():
    save_programs(ROOT / "docs/guides/submission.md")
    shutil.copy("team.py", "evaluation.py")


def write_trained_attacker():
    save_programs(ROOT / "docs/game.md")
    save_untrained_model("red.zip", "mobal/Cage2Red-v0")


def write_pomdp_files():
    for name in ("tiger", "true", "a", "b"):
        tiger().to_file(f"{name}.pomdp")


def write_results():
    Path("results.json").write_text(mobal("bench", "--agent", "random", "--episodes", "2", "--json").stdout)


def write_entry(file):
    """The published entries have more episodes than the suites have here."""
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    run(["bench", "--suite", "challenge", "--agent", "sleep", "--out", "benchmarks/results"])
    about = ["--name", "idle", "--description", "Sleeps", "--uses-model", "no", "--training-steps", "0"]
    run(["entry", "benchmarks/results", *about, "--source", "https://example.org", "--out", file])


ENTRY = "benchmarks/entries/NAME.json"
READERS_FILES = {
    "guard.py": lambda: Path("guard.py").write_text(blocks(ROOT / "docs/agents.md", "python")[0]),
    "team.py": write_submission,
    "trained.py": write_trained_attacker,
    "red.py": lambda: Path("red.py").write_text("from CybORG.Agents import B_lineAgent as MyAttacker"),
    "model.zip": lambda: save_untrained_model("model.zip", "mobal/Cage2-v0"),
    "stronger.npz": lambda: untrained().save("stronger.npz"),
    "tiger.pomdp": write_pomdp_files,
    "results.json": write_results,
    "benchmarks/entries": lambda: write_entry(ENTRY),
    ENTRY: lambda: write_entry(ENTRY),
    "guard.json": lambda: write_entry("guard.json"),
    "runs/seed0": lambda: store_run("runs/seed0", "seed0"),
    "runs/seed1": lambda: store_run("runs/seed1", "seed1"),
    "runs/mine": lambda: store_run("runs/mine", "mine"),
}
"""How to make each file that a page expects its reader to have."""
REFERENCE = [page for page in PAGES if page not in (README, *GUIDES) and commands(page)]


def make_readers_files(words):
    for file in (word.partition(":")[0] for word in words):
        if file in READERS_FILES and not Path(file).exists():
            READERS_FILES[file]()


@pytest.mark.slow
@pytest.mark.usefixtures("short_suites")
@pytest.mark.parametrize("page", REFERENCE, ids=lambda page: page.stem)
def test_the_commands_of_a_reference_page_run(page):
    """One quick agent stands in for those of a suite."""
    for block in blocks(page, "python"):
        if "score_checkpoints(" in block:
            exec(block, {"__name__": "manual"})
    for words in commands(page):
        make_readers_files(words)
        run(words + ["--agent", "sleep"] * ("--suite" in words and "--agent" not in words))
