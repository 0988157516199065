"""For tests that start runs and stop them."""

import json
import signal
import subprocess
import time

import psutil

from helpers import MOBAL, ROOT

SAMPLES = ROOT / "tests/bench/sample_agents.py"
SLOW = ("--agent", f"{SAMPLES}:Dice", "--option", "pause=0.02", "--episodes", "160", "--steps", "20")
TIMINGS = ("offline_seconds", "online_seconds_per_step")


def scores(results):
    return [{key: value for key, value in result.items() if key not in TIMINGS} for result in results]


def stored_actions(run):
    """By the entry's number and the episode's."""
    records = map(json.loads, (run / "episodes.jsonl").read_text().splitlines())
    return {(record["entry"], record["episode"]): record["actions"] for record in records}


def agents(*names):
    return [part for name in names for part in ("--agent", f"{SAMPLES}:{name}")]


def wait_for_lines(log, count):
    deadline = time.monotonic() + 120
    while not (log.exists() and log.read_bytes().count(b"\n") >= count):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def hear_ctrl_c():
    """A shell starts a background job with SIGINT ignored, and children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(*arguments, **options):
    return subprocess.Popen(
        [*MOBAL, "bench", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=hear_ctrl_c,
        **options,
    )


def has_ended(number):
    try:
        return psutil.Process(number).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
