import subprocess
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from helpers import ROOT
from mobal_gym.inputs.commands import quoted


@given(st.lists(st.text(" $()`'\"\\*;&!~#\naé"), min_size=1, max_size=4))
def test_a_shell_reads_the_words_back_and_expands_nothing(words):
    printed = subprocess.run(quoted("printf", r"%s\0", *words), shell=True, capture_output=True, text=True, check=True)
    assert printed.stdout.split("\0")[:-1] == words


def test_a_path_is_never_taken_for_a_flag():
    assert quoted("mobal", "verify", Path("-x.json"), "--trust") == "mobal verify ./-x.json --trust"


def test_no_other_source_quotes_for_a_shell():
    sources = [
        file for top in ("mobal_gym", "agents", "baselines", "benchmarks") for file in ROOT.glob(f"{top}/**/*.py")
    ]
    assert [file.name for file in sources if "shlex" in file.read_text()] == ["commands.py"]
