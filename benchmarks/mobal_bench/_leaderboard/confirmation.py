"""A confirmation is the maintainers' record that an entry's agent was run again, and that its costs agreed.

It names the entry by a digest. It counts only in the package's own folder, or in one that the caller names for the
purpose, so nothing that comes with an entry can confirm it.
"""

import dataclasses
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from mobal_bench._runs import store
from mobal_gym import UsageError

FORMAT, KIND = 1, "confirmation"
SHIPPED = Path(__file__).parent.parent / "confirmations"
_MAX_BYTES = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Score:
    """A score of the entry beside the one on fresh seeds."""

    title: str
    episodes: int
    """How many fresh ones were played of each task."""
    entered: float
    fresh: float
    gap_by_chance: float


@dataclass(frozen=True, kw_only=True)
class FreshTask:
    """What was played for one of the entry's tasks. It is the evidence, from which the test can be repeated."""

    identity: str
    costs: list[float]


@dataclass(frozen=True, kw_only=True)
class FreshAttack:
    """The costs of one training run against the attacker that a new attack found."""

    training_run: int | None
    attacker_sha256: str
    budget: int
    costs: list[float]
    cost_curve: list[float]


@dataclass(frozen=True, kw_only=True)
class Confirmation:
    name: str
    digest: str
    date: str
    seed: int
    agents: Sequence[str]
    """What was played, for each training run."""
    versions: Mapping[str, str]
    scores: Sequence[Score]
    tasks: Sequence[FreshTask]
    """In the entry's order."""
    attacks: Sequence[FreshAttack]

    def to_json(self) -> str:
        """Return the file's text, with a score, a task or an attack to a line."""
        lines = []
        for name, value in {"kind": KIND, "format": FORMAT, **dataclasses.asdict(self)}.items():
            is_list = name in ("scores", "tasks", "attacks") and value
            compact = partial(json.dumps, separators=(",", ":"))
            text = "[\n" + ",\n".join(map(compact, value)) + "\n]" if is_list else json.dumps(value)
            lines.append(f'"{name}": {text}')
        return "{" + ",\n".join(lines) + "}\n"


def free_path(folder: Path, name: str, digest: str) -> Path:
    """Return where an entry's confirmation goes. An earlier one is never replaced, since it may have shown more."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot make the folder {folder} ({error.strerror}); give --confirm another") from None
    if (path := folder / f"{name}-{digest[:8]}.json").exists():
        raise UsageError(f"{path} confirms this entry already; delete it to confirm the entry again")
    return path


def read(path: Path) -> Confirmation:
    stored = store.read_json(path, (FORMAT,), _MAX_BYTES)
    if stored.get("kind") != KIND:
        raise UsageError(f"{path} is no confirmation; keep only files from mobal verify --confirm in its folder")
    try:
        return _confirmation(stored)
    except (KeyError, TypeError, ValueError) as error:
        raise UsageError(f"{path} is damaged ({error!r:.200}); make it again with mobal verify --confirm") from None


def _confirmation(stored: dict[str, Any]) -> Confirmation:
    plain = {each.name: stored[each.name] for each in dataclasses.fields(Confirmation)}
    parts: dict[str, Any] = {
        "date": date.fromisoformat(stored["date"]).isoformat(),
        "digest": bytes.fromhex(stored["digest"]).hex(),
        "scores": [Score(**each) for each in stored["scores"]],
        "tasks": [FreshTask(**each) for each in stored["tasks"]],
        "attacks": [FreshAttack(**each) for each in stored["attacks"]],
    }
    return Confirmation(**plain | parts)


def by_digest(folders: Iterable[Path]) -> dict[str, Confirmation]:
    """Return the shipped confirmations and those in `folders`. Of several for one entry, the last counts."""
    files = sorted(SHIPPED.glob("*.json"))
    for folder in folders:
        if not folder.is_dir():
            raise UsageError(f"{folder} is no folder; give one that mobal verify --confirm wrote to")
        files += sorted(file for file in folder.iterdir() if file.suffix.lower() == ".json")
    return {each.digest: each for each in map(read, files)}
