"""What lies behind a label: the files that an agent and a problem were seen to read."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mobal_bench._loading.sources import Source
from mobal_bench._tasks import paths, registry
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import Origin
from mobal_gym.inputs import imports
from mobal_gym.inputs.reads import Digests, Reads, differ, digests, note

Files = dict[Path, Digests]


def digest_of(described: object) -> str:
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:16]


def _code(name: str, file: Path | None, files: Files) -> list[str]:
    """The contents of the file that `name` leads to, the name inside it, and the contents of the other files."""
    own = files.get(file.resolve()) if file else None
    others = sorted(found[0] for each, found in files.items() if not file or each != file.resolve())
    return [own[0], paths.member(name), *others] if own else [name, *others]


def _named_by(value: Any, files: Files) -> Files:
    """Those that an option names, by themselves or by their folder."""
    places = [Path(path).resolve() for path in paths.inside(value)]
    return {file: found for file, found in files.items() if any(map(file.is_relative_to, places))}


def _by_contents(value: Any, files: Files) -> Any:
    contents = sorted(found[0] for found in _named_by(value, files).values())
    return [*contents, *filter(None, [paths.member(value)])] if contents else value


def files_named(source: Source) -> Files:
    """Those that are known before it is built: its own, and those that its options name."""
    named = [*source.files(), *map(Path, paths.inside(source.options))]
    return {file.resolve(): found for file in named if (found := digests(file))}


def agent_origin(source: Source, built: Files, later: Files, env_identity: str | None) -> Origin:
    """`built` was read up to its construction, and `later` while it played. Contents stand in for paths."""
    in_options = _named_by(source.options, built).keys() - {source.file and source.file.resolve()}
    code = _code(source.name, source.file, {file: found for file, found in built.items() if file not in in_options})
    options = paths.mapped(lambda value: _by_contents(value, built), source.options)
    return Origin(
        identity=digest_of([code[0] if len(code) == 1 else code, source.revision, options]),
        revision=source.revision,
        env_identity=env_identity,
        made_of={paths.relative(file): found for file, found in sorted((later | built).items())} | source.parts(),
    )


def problem_places(cell: Cell) -> list[Path]:
    """Return where the files of a task may lie."""
    places = registry.places(cell.env)
    for name in cell.files():
        places += registry.places(name) if registry.names_code(name) else [Path(name)]
    return places


def problem_files(cell: Cell) -> tuple[str | None, Files]:
    """The digest of a user's problem and of the files that its settings name, if there are any; and those files."""
    with Reads(registry.places(cell.env)).watching() as problem:
        registry.family(cell.env)
    named = cell.files()
    with Reads(problem_places(cell)).watching() as settings:
        for name in named:
            if registry.names_code(name):
                imports.load(name)
            note(Path(name).resolve())
        if any(map(registry.names_code, named)):  # Constructing what it defines may read more.
            cell.family.check(cell.all_settings, cell.backend)
    code = _code(cell.env, registry.source_file(cell.env), problem.files) if problem.files else []
    described = [*code, *sorted(found[0] for found in settings.files.values())]
    return digest_of(described) if described else None, problem.files | settings.files


def conflict(first: Mapping[str, Digests], second: Mapping[str, Digests]) -> str | None:
    """A file or a part that both have, with other contents."""
    return next((name for name in first if name in second and differ(first[name], second[name])), None)


class Versions:
    """An identity does not cover the files that an agent reads only as it plays. Where those differ, this splits it."""

    def __init__(self) -> None:
        self._known: dict[str | None, list[dict[str, Digests]]] = defaultdict(list)

    def identity_of(self, identity: str | None, made_of: Mapping[str, Digests]) -> str | None:
        """The first version keeps the identity."""
        known = self._known[identity]
        number = next((number for number, each in enumerate(known) if not conflict(made_of, each)), len(known))
        if number == len(known):
            known.append({})
        known[number] |= made_of
        return digest_of([identity, number]) if number else identity
