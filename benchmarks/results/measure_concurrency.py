"""Times the agent `llm` with 16 episodes at once and with one, on the tests' server, which takes 100 ms a reply.

The server has a process of its own, as a real one has, so that it does not share an interpreter with the agent.
"""

import subprocess
import sys
import time

from mobal_bench import evaluate

EPISODES = 16
SERVE = "from chat_server import ChatServer; print(ChatServer(seconds=0.1).url, flush=True); open(0).read()"


def seconds(url: str, concurrency: int, **changes: int) -> float:
    agent = ("llm", {"url": url, "model": "rule", "concurrency": concurrency})
    started = time.perf_counter()
    (result,) = evaluate([agent], suite="short", episodes=EPISODES, workers=0, **changes)
    assert result["status"] == "ok", result["error"]
    return time.perf_counter() - started


if __name__ == "__main__":
    with subprocess.Popen([sys.executable, "-c", SERVE], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        url = server.stdout.readline().decode().strip()
        seconds(url, EPISODES, steps=1)  # This pays for the imports.
        together, alone = seconds(url, EPISODES), seconds(url, 1)
    print(f"{EPISODES} episodes of the suite short: {alone:.1f} s one at a time, and {together:.1f} s at once")
    print(f"{alone / together:.1f} times as fast")
