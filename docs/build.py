"""Builds the manual, and a reference of every public name, into build/site. Any warning fails it."""

import importlib
import json
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGES = ROOT / "build" / "pages"
PACKAGES = ("mobal_gym", "mobal_agents", "mobal_baselines", "mobal_bench")
SECTIONS = {
    "Guides": [
        f"guides/{name}"
        for name in (
            "score",
            "explain",
            "submission",
            "seeds",
            "networks",
            "language-model",
            "attack",
            "attacker",
            "problem",
            "parts",
            "send",
        )
    ],
    "Results and terms": ["results", "glossary"],
    "Environments": ["cage2", "worlds", "networks", "game", "recovery", "pomdp-files", "gymnax", "gymnasium", "models"],
    "Agents": ["agents", "submissions", "saved-models", "language-models", "baselines", "training"],
    "The harness": ["cli", "python", "episodes", "attack", "statistics", "formats", "upgrading"],
    "The planners": ["method", "mobal-plus", "simulators", "advice", "theory"],
    "Development": ["architecture"],
}


def navigation():
    sections = {heading: [f"docs/{name}.md" for name in names] for heading, names in SECTIONS.items()}
    sections["Development"].append("CONTRIBUTING.md")
    sections["Every public name"] = [f"reference/{module.__name__}.md" for module in public_modules()]
    return [{"Start": "README.md"}, *({heading: pages} for heading, pages in sections.items())]


def public_modules():
    for package in map(importlib.import_module, PACKAGES):
        inside = (each.name for each in pkgutil.walk_packages(package.__path__, f"{package.__name__}."))
        modules = [package, *(importlib.import_module(name) for name in inside if "._" not in name)]
        yield from (module for module in modules if hasattr(module, "__all__"))


def with_indexes(page):
    """The page's text, with each link to a folder leading to the list of its files."""

    def link(match):
        return f"]({match[1]}/index.md)" if (page.parent / match[1]).is_dir() else match[0]

    return re.sub(r"\]\((?!http)([^)#]+)\)", link, page.read_text())


def stage():
    """The pages keep their places, and what they link to comes along, so that one link works here and in a clone."""
    shutil.rmtree(PAGES, ignore_errors=True)
    pages = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *(ROOT / "docs").rglob("*.md")]
    links = (page.parent / link for page in pages for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()))
    for source in {each.resolve() for each in (*pages, *links)}:
        target = PAGES / source.relative_to(ROOT)
        (target if source.is_dir() else target.parent).mkdir(parents=True, exist_ok=True)
        if source.is_file():
            shutil.copy(source, target)
            if source.suffix == ".md":
                target.write_text(with_indexes(source))
            continue
        files = [Path(shutil.copy(file, target)).name for file in sorted(source.iterdir()) if file.is_file()]
        (target / "index.md").write_text(f"# {source.name}\n\n" + "".join(f"- [{name}]({name})\n" for name in files))
    (PAGES / "reference").mkdir()
    for module in public_modules():
        (PAGES / "reference" / f"{module.__name__}.md").write_text(f"# {module.__name__}\n\n::: {module.__name__}\n")


if __name__ == "__main__":
    stage()
    options = {
        "show_if_no_docstring": True,
        "show_source": False,
        "filters": ["!^_"],
        "docstring_options": {"warn_unknown_params": False},
    }
    settings = {
        "site_name": "mobal-gym",
        "docs_dir": str(PAGES),
        "site_dir": str(ROOT / "build" / "site"),
        "use_directory_urls": False,
        "nav": navigation(),
    }
    settings["plugins"] = ["search", {"mkdocstrings": {"handlers": {"python": {"options": options}}}}]
    settings["theme"] = {"name": "readthedocs", "highlightjs": False}
    (ROOT / "build" / "mkdocs.yml").write_text(json.dumps(settings))
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-f", ROOT / "build" / "mkdocs.yml"], check=True
    )
