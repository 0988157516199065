"""What can be seen to differ, without playing, between a stored entry and the one that would resume it.

Each function gives the difference in words, or None.
"""

import itertools
from collections.abc import Mapping
from pathlib import Path

from mobal_bench._loading import identity
from mobal_bench._loading.built_in import functions_in
from mobal_bench._loading.sources import Source
from mobal_bench._objects import live
from mobal_bench._playing.file_versions import FileVersions
from mobal_bench._runs import released
from mobal_bench._runs.growth import Match
from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec, Entry
from mobal_bench._tasks.paths import beside, relative
from mobal_gym.inputs.reads import digests, lies_in


def problem_file(played: Entry, cell: Cell, stored: Mapping[str, str]) -> str | None:
    """A file of `cell` that is not as it was when `played` was. `stored` has the digests of its run's files."""
    env_identity, files = identity.problem_files(cell)
    if env_identity == played.origin.env_identity:
        return None
    if played.from_format and any(file.suffix == ".py" for file in files):  # Its files were found in another way.
        changed = released.changed_file(registry.source_file(cell.env), files, stored)
        return relative(changed) if changed else None
    missing = (name for name in cell.files() if not registry.names_code(name) and not Path(name).exists())
    other = (relative(file) for file, found in files.items() if found[0] not in stored.values())
    return next(itertools.chain(missing, other), cell.env)


def in_problem(old: Entry, new: Entry, stored: Mapping[str, str]) -> str | None:
    if changed := problem_file(old, new.cell, stored):
        return f"other contents of {changed}"
    model = new.cell.true_model() if old.from_format and new.cell.is_on_a_model else None
    if model and model is not model.with_mean_costs():
        return f"the mean reward of each step of {new.cell.env}, where the drawn one is paid now"
    return None


def in_name(match: Match, new: Entry) -> str | None:
    """The label stands for another name or other options now. An object's name is only its digest."""

    def named(agent: AgentSpec, folder: Path) -> object:
        objects = [key for key, each in functions_in(agent.name, agent.options).items() if live.is_live(each)]
        return beside(
            folder, [live.is_live(agent.name) or agent.name, {**agent.options, **dict.fromkeys(objects, ...)}]
        )

    is_same = named(match.old.agent, match.folder) == named(new.agent, Path.cwd())
    return None if is_same else f"another agent called {new.agent.title}"


def in_contents(match: Match, new: Entry[Source], file_versions: FileVersions, stored: Mapping[str, str]) -> str | None:
    old, now = match.old.origin, file_versions.origin(new)
    if old.revision and now.revision and old.revision != now.revision:
        return f"revision {old.revision} of {new.agent.name}, not {now.revision}"
    if match.old.from_format and old.identity != now.identity:
        file = released.changed_file(new.agent.file, file_versions.read_by(new), stored)
        return f"other contents of {relative(file)}" if file else None
    on_disk = {name: found for name, file in _files_of(match, new, file_versions).items() if (found := digests(file))}
    changed = identity.conflict(old.made_of, on_disk) or identity.conflict(old.made_of, now.made_of)
    return changed and f"other contents of {changed}"


def once_built(match: Match, new: Entry[Source], file_versions: FileVersions, stored: Mapping[str, str]) -> str | None:
    """All of an agent's files are known only once it has been built."""
    return in_contents(match, new, file_versions, stored) or in_name(match, new) or _in_files(match, new, file_versions)


def _in_files(match: Match, new: Entry[Source], file_versions: FileVersions) -> str | None:
    """It is built from a further module, or from one file in place of another.

    A further file of data is most likely a cache that a library wrote from C, so there the episodes decide.
    """
    if match.old.from_format:  # Earlier releases did not see every file.
        return None
    before = set(_files_of(match, new, file_versions).values())
    has_lost_one = bool(before - file_versions.read_by(new).keys())
    further = (file for file in file_versions.built_from(new) if file not in before)
    other = next((file for file in further if has_lost_one or file.suffix.lower() == ".py"), None)
    return f"an agent that did not read {relative(other)}" if other else None


def _files_of(match: Match, new: Entry[Source], file_versions: FileVersions) -> dict[str, Path]:
    """Return the files that a stored agent is made of, by name. Earlier releases also listed caches of libraries."""
    places = [place.resolve() for place in (match.folder, *new.agent.places())]
    files = {name: (match.folder / name).resolve() for name in match.old.origin.made_of}
    own = {name: file for name, file in files.items() if lies_in(file, places) or file in file_versions.read_by(new)}
    return {
        name: file for name, file in own.items() if name not in new.agent.parts() and file not in file_versions.written
    }
