"""A picture of a network, as text or as pixels."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from PIL import ImageFont

_SIZE = (720, 400)
_MOST_LABELS = 20
_INK, _LINE, _ALERT = "#1f2933", "#cbd2d9", "#7b2cbf"
_ACCESS = (("clean", "#d9e8f5"), ("shell", "#f5b342"), ("compromised", "#d1392e"))


class Node(NamedTuple):
    """A host or a component in a `Scene`.

    Attributes:
        name: Its label.
        x: Its position from the left, from 0 to 1.
        y: Its position from the top, from 0 to 1.
        access: What the attacker truly holds: 0 nothing, 1 an unprivileged shell, 2 the host.
        note: What the defender sees, in words.
        alert: Whether to mark it as having raised an alert.
        decoys: How many decoys run on it.
    """

    name: str
    x: float
    y: float
    access: int
    note: str
    alert: bool
    decoys: int = 0


class Event(NamedTuple):
    """Something that happened in a step, for a replay.

    Attributes:
        actor: `attacker`, `user` or `defender`.
        node: The index in `Scene.nodes` of the node that it happened to, if any.
        text: What the actor did, such as "scans User1".
    """

    actor: str
    node: int | None
    text: str


@dataclass(frozen=True)
class Scene:
    """A picture of one state, from which renderings and replays are drawn.

    Attributes:
        caption: A line of text. A scene may have nothing else.
        nodes: The hosts or components.
        edges: The pairs of nodes to join with a line, as indices in `nodes`.
    """

    caption: str
    nodes: tuple[Node, ...] = ()
    edges: tuple[tuple[int, int], ...] = ()

    def text(self) -> str:
        """The caption, and a table with a row for each node. This is the render mode `ansi`."""
        rows = [f"  {node.name:<12} {_ACCESS[node.access][0]:<12} {node.note}".rstrip() for node in self.nodes]
        header = [f"  {'host':<12} {'truth':<12} seen"] if rows else []
        return "\n".join([self.caption, *header, *rows])

    def pixels(self) -> np.ndarray:
        """An RGB image, uint8 [400, 720, 3]. This is the render mode `rgb_array`."""
        from PIL import Image, ImageDraw

        image = Image.new("RGB", _SIZE, "white")
        pen = ImageDraw.Draw(image)
        centres = [(60 + node.x * (_SIZE[0] - 120), 62 + node.y * (_SIZE[1] - 150)) for node in self.nodes]
        labelled = len(self.nodes) <= _MOST_LABELS
        radius = 14.0 if labelled else max(1.5, 280 / len(self.nodes))
        for first, second in self.edges:
            pen.line([centres[first], centres[second]], fill=_LINE, width=2)
        for node, (x, y) in zip(self.nodes, centres, strict=True):
            ring = (_ALERT, 4) if node.alert else (_INK, 1)
            pen.circle((x, y), radius, _ACCESS[node.access][1], *(ring if labelled else (None, 0)))
            if labelled:
                pen.text((x, y + radius + 3), node.name, _INK, _font(13), anchor="ma")
                pen.text((x, y + radius + 18), node.note, _ALERT, _font(12), anchor="ma")
        pen.text((12, 10), self.caption, _INK, _font(16))
        keys = [(name, colour, _INK, 1) for name, colour in _ACCESS] + [("alert", "white", _ALERT, 3)]
        for place, (name, fill, outline, width) in enumerate(keys if self.nodes else []):
            pen.circle((20 + 125 * place, _SIZE[1] - 16), 7, fill, outline, width)
            pen.text((32 + 125 * place, _SIZE[1] - 16), name, _INK, _font(13), anchor="lm")
        return np.array(image)


@cache
def _font(size: int) -> "ImageFont.FreeTypeFont | ImageFont.ImageFont":
    from PIL import ImageFont

    return ImageFont.load_default(size)
