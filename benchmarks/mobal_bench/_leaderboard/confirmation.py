"""A confirmation is the maintainers' record that an entry's agent was run again, and that its costs agreed.

It names the entry by a digest. It counts only in the package's own folder, or in one that the caller names for the
purpose, so nothing that comes with an entry can confirm it.
"""

import dataclasses
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from mobal_bench._runs import store
from mobal_gym import UsageError
from mobal_gym.inputs.stored_files import write_whole

FORMAT, KIND = 1, "confirmation"
SHIPPED = Path(__file__).parent.parent / "confirmations"
_MAX_BYTES = 5_000_000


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
    attacks: Sequence[FreshAttack]

    def to_json(self) -> str:
        """Return the file's text, with a score or an attack to a line."""
        lines = []
        for name, value in {"kind": KIND, "format": FORMAT, **dataclasses.asdict(self)}.items():
            is_list = name in ("scores", "attacks") and value
            text = "[\n" + ",\n".join(map(json.dumps, value)) + "\n]" if is_list else json.dumps(value)
            lines.append(f'"{name}": {text}')
        return "{" + ",\n".join(lines) + "}\n"


def write(made: Confirmation, folder: Path) -> Path:
    path = folder / f"{made.name}-{made.digest[:8]}.json"
    write_whole(path, made.to_json())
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
