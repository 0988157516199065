"""Makes a second CybORG package, with classes of its own and the official layout, out of the installed fork."""

import re
from pathlib import Path

import csle_cyborg

_CAPITALS = ("agents", "wrappers", "shared", "actions", "simulator")
_EXPORTS = {
    "__init__.py": "from .CybORG import CybORG\n",
    "Agents/Wrappers/__init__.py": "from .challenge_wrapper import ChallengeWrapper\n",
}
_AS_OFFICIAL = {
    "Agents/__init__.py": ("from {name}.Agents.simple_agents.blue_load_agent", "# "),
    "Shared/environment_controller.py": ("dict = scenario_dict", "dict = self._parse_scenario(scenario_dict)"),
}


def _official(part):
    return "CybORG" if part == "main" else part.capitalize() if part in _CAPITALS else part


def write_package(root, name="CybORG", changes=None):
    """`changes` maps a file to the text to find and the text to put there."""
    fork, folder = Path(csle_cyborg.__file__).parent, root.joinpath(*name.split("."))
    for source in fork.rglob("*.py"):
        file = folder.joinpath(*map(_official, source.relative_to(fork).with_suffix("").parts)).with_suffix(".py")
        text = re.sub(
            r"csle_cyborg((\.\w+)*)",
            lambda found: name + ".".join(map(_official, found[1].split("."))),
            source.read_text(encoding="utf-8"),
        )
        file.parent.mkdir(parents=True, exist_ok=True)
        text = re.sub(r"\bMain\b", "CybORG", text) + "\n" + _EXPORTS.get(file.relative_to(folder).as_posix(), "")
        file.write_text(text, encoding="utf-8")
    for place, (old, new) in [*_AS_OFFICIAL.items(), *(changes or {}).items()]:
        text, old = (folder / place).read_text(encoding="utf-8"), old.replace("{name}", name)
        assert old in text, place
        (folder / place).write_text(text.replace(old, new), encoding="utf-8")
    return folder
