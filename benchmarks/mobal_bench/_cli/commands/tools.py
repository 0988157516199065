"""`mobal agents` and `mobal network`, which need neither an agent nor a run."""

import subprocess
import sys
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import EntryPoint

from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._loading.sources import plugins
from mobal_bench._messages import printable
from mobal_gym import UsageError
from mobal_gym.cage2 import generate_network, write_network
from mobal_gym.inputs.commands import quoted

_LOAD_SECONDS = 60
_LOAD = (
    "import sys; from importlib.metadata import EntryPoint; EntryPoint('', sys.argv[1], '').load(); print('\\nloaded')"
)


def _describe(plugin: EntryPoint) -> str:
    """It is loaded in a process of its own, so that however it breaks the list goes on."""
    origin = f"{plugin.value}, from {plugin.dist.name if plugin.dist else 'a plugin'}"
    try:
        command = [sys.executable, "-c", _LOAD, plugin.value]
        loaded = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_LOAD_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return f"{origin}; BROKEN: it did not load in {_LOAD_SECONDS} s"
    if "loaded" in loaded.stdout.splitlines():
        return origin
    return f"{origin}; BROKEN: {(loaded.stderr.strip().splitlines() or [f'exit code {loaded.returncode}'])[-1]}"


def agents(arguments: Namespace) -> int:
    listed = {name: f"{each.summary} (revision {each.revision})" for name, each in BUILT_IN.items()}
    with ThreadPoolExecutor(4) as pool:
        installed = plugins()
        listed |= sorted(zip(installed, pool.map(_describe, installed.values()), strict=True))
    for name, summary in listed.items():
        print(printable(f"{name:<{max(map(len, listed))}}  {summary}"))
    return 0


def network(arguments: Namespace) -> int:
    network = generate_network(arguments.hosts, arguments.seed)
    if arguments.out.exists():
        raise UsageError(f"{arguments.out} exists; delete it or choose another --out")
    write_network(network, arguments.out)
    print(f"wrote {arguments.out}; play it with --scenario-file {quoted(arguments.out)}")
    return 0
