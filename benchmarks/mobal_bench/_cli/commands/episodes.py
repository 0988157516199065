"""`mobal explain` and `mobal export`, which turn stored episodes into arrays."""

from argparse import Namespace
from collections.abc import Sequence

from mobal_bench._cli.arguments import WORST
from mobal_bench._cli.commands import given_settings, output_to_stderr, require_suffix, save
from mobal_bench._episodes import files, finding, to_minari
from mobal_bench._episodes.explanation import Explanation
from mobal_bench._episodes.finding import Stored
from mobal_bench._episodes.gathering import gather
from mobal_bench._reports.formats import terminal
from mobal_bench._tasks.cell import MAX_EPISODES
from mobal_gym import UsageError
from mobal_gym.checks import whole
from mobal_gym.inputs.commands import quoted


def _chosen(among: Sequence[Stored], arguments: Namespace) -> Stored:
    found = finding.fitting(among, arguments.agent, arguments.training_run, given_settings(arguments))
    return finding.the_only(found, as_flags=True)


def _first_episodes(arguments: Namespace, *compared: Stored) -> list[int] | None:
    """Return those that all have played, or as many of them as `--episodes` asks for. None stands for all."""
    if arguments.episodes is None and len(compared) == 1:
        return None
    count = MAX_EPISODES if arguments.episodes is None else whole("--episodes", arguments.episodes, 1, MAX_EPISODES)
    played = [{record["episode"] for record in stored.played(range(count))} for stored in compared]
    if not (common := sorted(set.intersection(*played))):
        raise UsageError("no episode that was asked for has been played to its end; repeat the run's command to resume")
    return common


def _replay_command(stored: Stored, among: Sequence[Stored], trust: bool) -> list[object]:
    neighbours = [each for each in among if each.folder == stored.folder]
    chosen = finding.flags(finding.telling_apart(stored, neighbours))
    return ["mobal", "replay", stored.folder, f"--agent={stored.entry.agent.label}", *chosen, *["--trust"] * trust]


def explain(arguments: Namespace) -> int:
    require_suffix("--html", arguments.html, ".html", ".htm")
    among = finding.stored_in(arguments.runs)
    others = [each for each in among if each.as_typed.agent.label != arguments.against]
    compared = [stored := _chosen(others if others and arguments.agent is None else among, arguments)]
    if arguments.against is not None:
        stored.require_trust(arguments.trust)
        rivals = finding.fitting(among, arguments.against, arguments.training_run, {}, stored.entry.cell)
        compared.append(finding.the_only(rivals, as_flags=True))
    episodes = _first_episodes(arguments, *compared)
    with output_to_stderr():
        own, *rival = (gather(each, episodes, False, arguments.trust) for each in compared)
    command = _replay_command(stored, among, arguments.trust)
    explained = Explanation(own, next(iter(rival), None), lambda episode: quoted(*command, f"--episode={episode}"))
    explained.show(terminal.console())
    if arguments.html:
        save(arguments.html, explained.html())
    return 0


def export(arguments: Namespace) -> int:
    if arguments.out is None and arguments.minari is None:
        raise UsageError("there is nowhere to write; give --out FILE.npz, --out FILE.csv or --minari ID")
    if arguments.episode and arguments.episodes is not None:
        raise UsageError("--episode names episodes and --episodes counts them; give only one of them")
    if arguments.out:
        files.require_suffix(arguments.out)
    if arguments.minari is not None:
        to_minari.require_free(arguments.minari)
    stored = _chosen(finding.stored_in(arguments.runs), arguments)
    named = [finding.worst_episode(stored) if each == WORST else each for each in arguments.episode or ()]
    with output_to_stderr():
        played = gather(stored, named or _first_episodes(arguments, stored), arguments.beliefs, arguments.trust)
    contents = f"{len(played):,} episode{'s' * (len(played) > 1)}"
    if arguments.out:
        played.save(arguments.out)
        print(f"wrote {contents} to {arguments.out}")
    if arguments.minari is not None:
        played.to_minari(arguments.minari)
        print(f"wrote {contents}; load them with minari.load_dataset({arguments.minari!r})")
    return 0
