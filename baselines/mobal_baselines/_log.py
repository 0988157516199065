"""The log that every method writes as it trains, and its copy for TensorBoard. docs/training.md describes both."""

import json
import os
import time
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mobal_agents import JaxAgent, Task
from mobal_baselines import _commands
from mobal_gym import ModelVectorEnv, UsageError
from mobal_gym.inputs.stored_files import write_whole, writing

FORMAT, LOG = 1, "log.jsonl"
_EPISODES, _EPISODES_WITHOUT_A_MODEL = 1000, 20


class TensorBoard:
    """Writes scalars with the tensorboard package alone, and nothing where that is not installed."""

    def __init__(self, folder: Path, steps: int) -> None:
        self._writer: Any = None
        if find_spec("tensorboard") is None:
            return
        from tensorboard.compat.proto.event_pb2 import Event, SessionLog
        from tensorboard.summary.writer.event_file_writer import EventFileWriter

        self._writer = EventFileWriter(str(folder))
        # TensorBoard then drops what a killed training wrote after its last checkpoint.
        restart = SessionLog(status=SessionLog.START)
        self._writer.add_event(Event(wall_time=time.time(), step=steps + 1, session_log=restart))

    def add(self, steps: int, scalars: Mapping[str, float]) -> None:
        if self._writer is None:
            return
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.compat.proto.summary_pb2 import Summary

        values = [Summary.Value(tag=tag, simple_value=value) for tag, value in scalars.items()]
        self._writer.add_event(Event(wall_time=time.time(), step=steps, summary=Summary(value=values)))
        self._writer.flush()

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


class Log:
    """A line is added just before its checkpoint is saved, and resuming drops the lines after the last checkpoint.

    So a kill at any moment leaves neither a gap nor a line twice.
    """

    def __init__(self, out: Path, task: Task, record: Mapping[str, Any], steps: int, episode_steps: int) -> None:
        self._path, self._seed, self._episode_steps = out / LOG, record["seed"], episode_steps
        own = task.advise().training_envs(_EPISODES_WITHOUT_A_MODEL, episode_steps)
        self._envs = own or ModelVectorEnv(task.model, _EPISODES)
        flags = _commands.command_flags(record["method"], task) or _commands.advised_flags(task)
        header = {
            "format": FORMAT,
            "method": record["method"],
            "seed": record["seed"],
            "task": {name: str(value) for name, value in flags.items()},
            "episode_steps": episode_steps,
            "options": record.get("options", {}),
            "total_steps": steps,
            "command": record["command"],
        }
        lines = [header, *_lines_until(self._path, record["steps"])]
        write_whole(self._path, "".join(f"{json.dumps(line)}\n" for line in lines))
        self.tensorboard = TensorBoard(out / "tensorboard", record["steps"])

    def cost_of(self, player: JaxAgent) -> float:
        """The mean cost as the policy will really play, in the task's model: the true one may be hidden."""
        observations, _ = self._envs.reset(seed=2**64 + self._seed * _EPISODES)
        player.reset(range(self._envs.num_envs))
        total, goes_on = 0.0, np.ones(self._envs.num_envs, bool)
        for _ in range(self._episode_steps):
            observations, rewards, terminated, truncated, _ = self._envs.step(player.act(observations))
            total -= np.where(goes_on, rewards, 0).mean()
            goes_on &= ~(terminated | truncated)
        return float(total)

    def add(self, steps: int, seconds: float, cost: float) -> None:
        with writing(self._path), self._path.open("a", encoding="utf-8") as file:
            print(json.dumps({"steps": steps, "seconds": round(seconds, 3), "cost": cost}), file=file, flush=True)
            os.fsync(file.fileno())
        self.tensorboard.add(steps, {"cost": cost, "seconds": seconds})

    def close(self) -> None:
        self.tensorboard.close()


def _lines_until(path: Path, steps: int) -> list[dict[str, Any]]:
    """Those of an earlier log, up to the checkpoint."""
    if not path.exists():
        return []
    try:
        header, *lines = path.read_text(encoding="utf-8-sig").splitlines()
        if json.loads(header)["format"] != FORMAT or "command" not in json.loads(header):
            raise ValueError
        if lines and not lines[-1].rstrip().endswith("}"):  # A kill cut it short.
            lines.pop()
        points = [json.loads(line) for line in lines if line.strip()]
        return [point for point in points if point["steps"] <= steps]
    except (ValueError, KeyError, TypeError):
        raise UsageError(f"{path} is damaged or not from this version of mobal train; move it away") from None
