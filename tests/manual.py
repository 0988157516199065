"""The pages of the manual, and the programs and commands that they show."""

import re
import shlex

import pytest

from helpers import ROOT

README = ROOT / "README.md"
GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md")), *GUIDES]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def shell_lines(page):
    """The words of each line in the page's shell blocks."""
    return [shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines()]


def in_sentences(page):
    """The words of each `mobal` command that the page's sentences give, less those that only name a flag or a pattern.

    "`--option X` after `--agent Y`" counts as a command too.
    """
    text = " ".join(re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE).split())
    whole = re.findall(r"`(mobal [a-z]+ [^`]+ [^`]+)`", text)
    in_two = [f"mobal bench {agent} {option}" for option, agent in re.findall(r"`(--[^`]+)` after `(--[^`]+)`", text)]
    return [shlex.split(command) for command in whole + in_two if not re.search(r"\b[A-Z]{3,}\b", command)]


def commands(page):
    """What follows `mobal` in each command of the page. Those in its sentences come last."""
    return [words[1:] for words in shell_lines(page) + in_sentences(page) if words[:1] == ["mobal"]]
