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
