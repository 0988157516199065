"""Records what the newest release promises, into its folder, which must hold the suite and the user's files.

Run it once, on the release's own code: `python tests/record_release.py`.
"""

import contextlib
import json
from pathlib import Path

import mobal_bench
import release_facts
from mobal_bench._cli.arguments import EXAMPLES
from mobal_gym.cage2 import generate_network, write_network
from sample_attackers import untrained

RELEASE = release_facts.RELEASES[-1]


def write(name, facts):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items())
    Path(name).write_text(f"{{\n{lines}\n}}\n")


def record_programs():
    write("names.json", release_facts.names())
    write("flags.json", {command: release_facts.flags(command) for command in EXAMPLES})
    envs = {str(each): release_facts.env_episodes(*each) for each in release_facts.RELEASED_ENVS[RELEASE]}
    write("episodes.json", envs | {str(each): release_facts.game_episodes(each) for each in release_facts.GAMES})
    plays = [*release_facts.HIDDEN_PLAYS, release_facts.SELF_PLAY, release_facts.ON_A_SIMULATOR]
    write("costs.json", {str(each): release_facts.costs(*each) for each in plays})


def record_files():
    Path("results.json").write_text(mobal_bench.evaluate(suite="suite.toml", out="run", workers=0).to_json())
    Path("report.csv").write_text(mobal_bench.load("run").to_csv())
    mobal_bench.attack("decoy-react", out="attack", **release_facts.ATTACK)
    mobal_bench.evaluate("decoy-react", attacker="attacker.npz", backend="cyborg", episodes=100, out="scratch")
    about = {"description": "Random weights", "uses_model": False, "training_steps": 0, "source": "The tests"}
    mobal_bench.make_entry("scratch", "attacker-entry.json", name="untrained", attacker=True, **about)
    entries = ("attacker-entry.json", "defender-entry.json")
    write("entries.json", {file: [each["cost_mean"] for each in mobal_bench.load(file)] for file in entries})
    for file in [*Path().rglob("lock"), *Path("scratch").glob("*.json*")]:
        file.unlink()
    Path("scratch").rmdir()


if __name__ == "__main__":
    with contextlib.chdir(RELEASE):
        write_network(generate_network(7, 1), "network.yaml")
        untrained().save("attacker.npz")
        record_programs()
        record_files()
