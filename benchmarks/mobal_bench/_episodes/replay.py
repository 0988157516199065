"""Plays a stored episode again from its seed and its actions, to show what happened."""

import io
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mobal_agents import JaxAgent
from mobal_baselines import LLM
from mobal_bench._episodes.finding import Stored, missing_episode
from mobal_bench._episodes.rebuilding import CannotRebuildError, rebuilt, users_code
from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._messages import printable, say
from mobal_bench._playing import chats
from mobal_bench._reports.formats import page
from mobal_bench._runs.playback import play_back
from mobal_bench._runs.verification import mismatch
from mobal_bench._workers.jobs import Record
from mobal_gym import Event, Scene, UsageError
from mobal_gym.inputs import generators

MAX_FRAMES = 1_000
_BARS, _MOST_DRAWN_NODES = 8, 200
_PANEL_WIDTH, _FRAME_MS = 300, 700
_VALUES, _VALUES_HEADING, _CHEAPEST = "values", "next action, by expected extra cost", 6
_TITLES = {"system": "system prompt", "user": "prompt"}


class Line(NamedTuple):
    """One number of an agent's explanation, as it is shown."""

    name: str
    figure: str
    share: float | None
    """How much of its bar is filled. A cost has no bar."""


class Frame(NamedTuple):
    step: int
    scene: Scene
    cost: float
    total: float
    beliefs: dict[str, dict[str, float]]
    events: list[Event]
    exchanges: Sequence[chats.Exchange] = ()
    """What a language model was asked about this frame, and what it replied."""

    def chat(self) -> list[tuple[str, str]]:
        """Return the new messages with their titles. The past steps, which each prompt repeats, are left out."""
        shown = list(self.exchanges[0].prompt[:1]) if self.exchanges and self.step == 0 else []
        for prompt, reply, is_unclear in self.exchanges:
            shown += [*prompt[-1:], ("unclear reply" if is_unclear else "reply", reply)]
        return [
            (_TITLES.get(role, printable(role)), "\n".join(map(printable, text.splitlines()))) for role, text in shown
        ]

    def groups(self) -> dict[str, list[Line]]:
        """Return the largest few probabilities of each kind in their own order, and the cheapest options in theirs."""
        shown = {}
        for title, values in self.beliefs.items():
            ordered = sorted(values, key=values.__getitem__, reverse=title != _VALUES)
            if title == _VALUES:
                shown[_VALUES_HEADING] = [Line(name, f"+{values[name]:.2f}", None) for name in ordered[:_CHEAPEST]]
            else:
                likeliest = ((name, p) for name, p in values.items() if name in ordered[:_BARS])
                shown[title] = [Line(name, f"{p:.2f}", round(p, 3)) for name, p in likeliest]
        return shown

    def text(self) -> str:
        lines = [f"Step {self.step}, cost {self.cost:g}, total {self.total:.1f}: {self.scene.text()}"]
        lines += [f"  the {event.actor} {event.text}" for event in self.events if event.actor != "defender"]
        for title, group in self.groups().items():
            said = "; ".join(f"{name} {figure}" for name, figure, _ in group if figure != "0.00")
            lines.append(f"  {title}: {said or 'nothing'}")
        for title, text in self.chat():
            lines += [f"  {title}:", *(f"  | {line}" for line in text.splitlines())]
        return "\n".join(lines)

    def image(self) -> Image.Image:
        network = Image.fromarray(self.scene.pixels())
        height = max(network.height, 10 + sum(38 + 19 * len(group) for group in self.groups().values()))
        image = Image.new("RGB", (network.width + _PANEL_WIDTH * bool(self.beliefs), height), "white")
        image.paste(network)
        pen, left, top = ImageDraw.Draw(image), network.width + 10, 10
        large, small = ImageFont.load_default(16), ImageFont.load_default(12)
        pen.text(
            (network.width - 20, top), f"step {self.step}   total cost {self.total:.1f}", "#1f2933", large, anchor="ra"
        )
        for title, group in self.groups().items():
            pen.text((left, top), title.capitalize(), "#1f2933", large)
            top += 26
            for name, figure, share in group:
                pen.text((left, top), name, "#1f2933", small)
                if share is not None:
                    pen.rectangle((left + 170, top + 2, left + 250, top + 13), "#e4e7eb")
                if share and share >= 0.005:
                    pen.rectangle((left + 170, top + 2, left + 170 + 80 * min(share, 1), top + 13), "#2680c2")
                pen.text((left + 280, top), figure, "#1f2933", small, anchor="ra")
                top += 19
            top += 12
        return image


def _planner(stored: Stored, trust: bool) -> JaxAgent[Any, Any] | None:
    """Return the agent if it is a built-in one, and still as it played. A user's function in it needs `trust`."""
    agent = stored.entry.agent
    if agent.name not in BUILT_IN or "weights" in agent.options or BUILT_IN[agent.name].make is LLM:
        return None
    try:
        with generators.borrowed(), rebuilt(stored, stored.entry.cell.task(), trust) as built:
            return built if isinstance(built, JaxAgent) else None
    except CannotRebuildError as reason:
        if users_code(stored):
            say(f"the replay leaves out what {agent.title} believed, since {reason}")
        return None


def frames(stored: Stored, episode: int, trust: bool) -> Iterator[Frame]:
    """Return those of an episode, which are made one by one. What can be refused at once is refused here."""
    needed = range(0 if stored.entry.carries_over else episode, episode + 1)
    records = {record["episode"]: record for record in stored.played(needed)}
    if episode not in records:
        raise missing_episode(stored, episode)
    stored.require_trust(trust)
    return _frames(stored, records, trust)


def _frames(stored: Stored, records: dict[int, Record], trust: bool) -> Iterator[Frame]:
    """A planner is run again beside the episode for its beliefs, which are shown only while it acts as it did."""
    entry = stored.entry
    env, planner = entry.make_env(), _planner(stored, trust)
    for episode, record in sorted(records.items()):
        follower, costs = planner, np.zeros(1 + entry.cell.steps)
        if follower:
            follower.reset(entry.cell.seeds(episode)[1])
        total, stored_costs = 0.0, np.r_[0, record.get("step_costs", [])]
        for number, step in enumerate(play_back(env, entry.cell, record)):
            costs[number], total = step.cost, total + step.cost
            is_suspect = step.next_action is None or not np.allclose(
                stored_costs[number : number + 1], step.cost, atol=1e-4
            )
            if is_suspect and (problem := mismatch(record, costs[1:])):
                raise UsageError(f"episode {episode} has changed: {problem}; replay with the run's package versions")
            chosen: Any = follower.act(step.observation) if follower else None
            if episode == max(records):
                beliefs = follower.explain() if follower else {}
                exchanges = chats.exchanges(record.get("chat", chats.EMPTY), number)
                yield Frame(number, env.scene(), step.cost, total, beliefs, env.events(), exchanges)
            if not np.array_equal(chosen, step.next_action):
                follower = None


def animation(shown: list[Frame]) -> bytes:
    images = [frame.image() for frame in shown]
    canvases = [Image.new("RGB", max(image.size for image in images), "white") for _ in images]
    for canvas, image in zip(canvases, images, strict=True):
        canvas.paste(image)
    output = io.BytesIO()
    canvases[0].save(
        output, "GIF", save_all=True, append_images=canvases[1:], duration=_FRAME_MS, loop=0, optimize=True
    )
    return output.getvalue()


def html(title: str, episodes: dict[str, list[Frame]]) -> str:
    """One page with a slider over the steps, and each agent's episode side by side."""

    def step(frame: Frame) -> dict[str, Any]:
        return {
            "caption": frame.scene.caption,
            "nodes": [
                [*map(float, (node.x, node.y)), int(node.access), node.note, bool(node.alert), node.decoys]
                for node in frame.scene.nodes[:_MOST_DRAWN_NODES]
            ],
            "events": frame.events,
            "total": round(float(frame.total), 6),
            "beliefs": list(frame.groups().items()),
            "chat": frame.chat(),
        }

    first = next(iter(episodes.values()))[0].scene
    data = {
        "names": [node.name for node in first.nodes[:_MOST_DRAWN_NODES]],
        "edges": [[int(end) for end in edge] for edge in first.edges if max(edge) < _MOST_DRAWN_NODES],
        "agents": [{"label": printable(label), "steps": [*map(step, shown)]} for label, shown in episodes.items()],
    }
    frames = [frame for shown in episodes.values() for frame in shown]
    nodes = [node for frame in frames for node in frame.scene.nodes]
    legend = {
        "shells": any(node.access == 1 for node in nodes),
        "decoys": any(node.decoys for node in nodes),
        "actors": sorted({event.actor for frame in frames for event in frame.events if event.node is not None}),
    }
    return page.render("replay.html", title=title, data=data, **legend)
