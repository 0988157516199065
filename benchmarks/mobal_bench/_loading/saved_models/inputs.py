"""Works out how a saved model's inputs were made from the observations, and makes them again.

Each known preparation gives a space. The model is played if its own space is that of exactly one of them. If two
fit, the last inputs of training, which the file keeps, may rule one out. A model that takes a single frame of whole
numbers may declare wider bounds than it needs, if they are infinite or those inputs show that nothing was scaled.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mobal_gym import UsageError
from mobal_gym.checks import bounds

ENCODINGS = ("values", "one_hot")
PADDINGS = ("zero", "reset")
_OWN_CLASS = "give a class that prepares its inputs"


class Preparation(NamedTuple):
    """A *frame* is one encoded observation. A model takes the latest few, the oldest first."""

    encoding: str
    frames: int
    padding: str
    """What stands for the frames before an episode: zeros, or its first frame."""
    axis: int
    """The axis of a frame along which they are joined."""


def _encoded(seen: spaces.Space[Any], encoding: str, observations: np.ndarray) -> np.ndarray:
    """Return the frame of each observation of a batch, in a new array."""
    if encoding != "one_hot":
        return np.array(observations).reshape(len(observations), *(seen.shape or (1,)))
    low, high = (np.ravel(each) for each in bounds(seen))
    entry, category = np.nonzero(np.arange((high - low).max() + 1) <= (high - low)[:, None])
    return (observations.reshape(len(observations), -1)[:, entry] == low[entry] + category).astype(seen.dtype)


def _frame_bounds(seen: spaces.Space[Any], encoding: str) -> np.ndarray:
    """[2, *frame]: the lowest and the highest value of each entry."""
    space = spaces.flatten_space(seen) if encoding == "one_hot" else seen
    return np.array([np.atleast_1d(end) for end in bounds(space)], np.float32)


def _by_shape(shape: tuple[int, ...], seen: spaces.Space[Any], encoding: str) -> Iterator[Preparation]:
    frame = _frame_bounds(seen, encoding).shape[1:]
    frames, rest = divmod(int(np.prod(shape)), int(np.prod(frame)))
    if rest or not frames:
        return
    if shape == (*frame[:-1], frames * frame[-1]):  # VecFrameStack, or a single frame.
        yield Preparation(encoding, frames, "zero", axis=-1)
    is_flat = len(shape) <= 1
    if is_flat or (shape[0] == frames and shape[1:] in (frame, (np.prod(frame),))):  # FrameStackObservation.
        yield Preparation(encoding, frames, "reset", axis=0)
    elif frames == len(frame) == 1:  # ReshapeObservation.
        yield Preparation(encoding, frames, "zero", axis=0)


def _has_its_bounds(way: Preparation, model: Any, seen: spaces.Space[Any]) -> bool:
    actual = np.array(bounds(model.observation_space), np.float32).reshape(2, -1)
    frame = _frame_bounds(seen, way.encoding)
    # VecFrameStack repeats each bound, though it joins whole frames.
    stacked = np.repeat(frame, way.frames, -1) if way.axis == -1 else np.tile(frame.reshape(2, -1), way.frames)
    expected = stacked.reshape(2, -1)
    if np.array_equal(actual, expected):
        return True
    if isinstance(seen, spaces.MultiBinary) and (actual == [[-1], [1]]).all():  # CybORG's wrapper declares bits so.
        return True
    is_wider = (actual[0] <= expected[0]).all() and (actual[1] >= expected[1]).all()
    if isinstance(seen, spaces.Box) or way.encoding != "values" or way.frames > 1 or not is_wider:
        return False
    # Wider bounds are carelessly declared, or the values were scaled up. In that case none is 1.
    return bool(np.isinf(actual[1]).all() or np.any(model._last_obs == 1))


def _last_frames(way: Preparation, model: Any) -> np.ndarray | None:
    """[envs, frames, entries]: the inputs that a model keeps from the end of its training, unless normalised."""
    last = model._last_obs
    if last is None or np.any(last != np.round(last)) or (way.axis == -1 and last.ndim > 2):
        return None
    return np.reshape(last, (len(last), way.frames, -1))


def _could_give_last_inputs(way: Preparation, model: Any, seen: spaces.Space[Any]) -> bool:
    frames = _last_frames(way, model)
    if frames is None:
        return True
    # An off-policy algorithm, which has a buffer size, leaves these marks as they were at its first step.
    knows_starts = model._last_episode_starts is not None and not hasattr(model, "buffer_size")
    starts = np.flatnonzero(model._last_episode_starts if knows_starts else [])
    padding = frames[starts, -1:] if way.padding == "reset" else 0
    if np.any(frames[starts, :-1] != padding):
        return False
    if way.encoding != "one_hot":
        return True
    ones, categories = frames.sum(axis=-1), np.prod(seen.shape or ())
    is_padding = (ones == 0) & (np.arange(way.frames) < way.frames - 1) & (way.padding == "zero")
    return bool(np.all((ones == categories) | is_padding))


def _narrowed(ways: list[Preparation], kept: list[Preparation]) -> list[Preparation]:
    """A hint chooses among the preparations that fit, and never rules out the last."""
    return kept or ways


def _choose_encoding(name: object, ways: list[Preparation], model: Any, seen: spaces.Space[Any]) -> list[Preparation]:
    if isinstance(seen, spaces.Discrete) and model.observation_space.dtype == seen.dtype:
        # Only FlattenObservation turns a category into a Box of whole numbers.
        ways = _narrowed(ways, [way for way in ways if way.encoding == "one_hot"])
    frames = {way.encoding: way.frames for way in ways}
    if len(frames) > 1:
        raise UsageError(
            f"the inputs of {name}, {model.observation_space}, may be the values of {frames['values']} observations "
            f"or {frames['one_hot']} of them one-hot; pass the option inputs=values or inputs=one_hot"
        )
    return ways


def _by_stacker(
    ways: list[Preparation], space: spaces.Space[Any], seen: spaces.Space[Any], statistics: Any
) -> list[Preparation]:
    """Flattened, FrameStackObservation can give the very space that VecFrameStack does."""
    if statistics is not None and statistics.obs_rms.mean.size < np.prod(space.shape or ()):
        return _narrowed(ways, [way for way in ways if way.padding == "zero"])  # Only a VecEnv can follow VecNormalize.
    if isinstance(seen, spaces.MultiDiscrete) and ways[0].encoding == "values" and space.dtype == seen.dtype:
        return _narrowed(ways, [way for way in ways if way.padding == "reset"])  # VecFrameStack takes only a Box.
    return ways


def _fitting(name: object, model: Any, seen: spaces.Space[Any], encoding: str | None) -> list[Preparation]:
    """An `encoding` that the user names is taken on trust, whatever the bounds."""
    space = model.observation_space
    has_categories = isinstance(seen, spaces.Discrete | spaces.MultiDiscrete)
    encodings = ENCODINGS if has_categories and isinstance(space, spaces.Box) else ENCODINGS[:1]
    ways = [] if space.shape is None else [way for each in encodings for way in _by_shape(space.shape, seen, each)]
    if encoding is not None:
        ways = [way for way in ways if way.encoding == encoding]
    if not ways:
        raise UsageError(f"{name} was trained on {space}, not on {seen}; choose the env it fits, or {_OWN_CLASS}")
    if encoding is not None:
        return ways
    if exact := [way for way in ways if isinstance(space, spaces.Box) and _has_its_bounds(way, model, seen)]:
        return exact
    options = " or ".join(dict.fromkeys(f"inputs={way.encoding}" for way in ways))
    raise UsageError(
        f"{name} was trained on {space}, which no known preparation of {seen} gives; "
        f"pass the option {options} if it was fed only its latest observations, or else {_OWN_CLASS}"
    )


def find_preparation(
    name: object,
    model: Any,
    seen: spaces.Space[Any],
    first_observation: Callable[[], Any],
    *,
    encoding: str | None,
    padding: str | None,
    statistics: Any,
) -> Preparation:
    """The one preparation of observations from `seen` that gives the model's inputs, or an error with the options."""
    if model.observation_space == seen and encoding != "one_hot":
        return Preparation("values", frames=1, padding="zero", axis=0)
    ways = _fitting(name, model, seen, encoding)
    if padding is not None:
        ways = [way._replace(padding=padding) for way in ways]
    possible = [way for way in ways if statistics is not None or _could_give_last_inputs(way, model, seen)]
    if not possible and encoding is None:
        raise UsageError(
            f"the last inputs of {name} do not come from the preparation that its space suggests; pass the options "
            f"inputs (values or one_hot) and padding (zero or reset), or {_OWN_CLASS}"
        )
    ways = _narrowed(ways, possible)
    ways = _choose_encoding(name, ways, model, seen)
    if padding is not None:
        return ways[0]
    ways = _by_stacker(ways, model.observation_space, seen, statistics)
    way = ways[0]
    if len(ways) > 1 and way.frames > 1 and _encoded(seen, way.encoding, first_observation()[None]).any():
        # Not a refusal, because every model behind a VecFrameStack has this space, and those have always played.
        warnings.warn(
            f"{name} takes {way.frames} frames, which are padded with zeros as VecFrameStack pads them; pass the "
            "option padding=zero to confirm that, or padding=reset if it was trained behind FrameStackObservation",
            stacklevel=2,
        )
    return way


def may_be_normalised(model: Any, seen: spaces.Space[Any], way: Preparation, normaliser: Any) -> bool:
    """Judged by its last inputs. A `Box` may hold any numbers, so there a missing `VecNormalize` is reason enough."""
    if isinstance(seen, spaces.Box):
        return normaliser is None and model._last_original_obs is not None
    last, frame = model._last_obs, _frame_bounds(seen, way.encoding)
    if last is None:
        return False
    return bool(np.any((last != np.round(last)) | (last < min(frame.min(), 0)) | (last > max(frame.max(), 0))))


class Inputs:
    """Turns the observations of a batch of episodes, one step at a time, into the model's inputs."""

    def __init__(self, way: Preparation, seen: spaces.Space[Any], space: spaces.Space[Any], statistics: Any) -> None:
        self._way, self._seen, self._space, self._statistics = way, seen, space, statistics
        self._frames: list[np.ndarray] = []

    @property
    def at_start(self) -> bool:
        return not self._frames

    def reset(self) -> None:
        self._frames = []

    def after(self, observations: np.ndarray) -> np.ndarray:
        frame = self._normalised(_encoded(self._seen, self._way.encoding, observations))
        if self.at_start:
            self._frames = [frame if self._way.padding == "reset" else np.zeros_like(frame)] * self._way.frames
        self._frames = [*self._frames[1:], frame]
        stacked = np.concatenate(self._frames, axis=1 if self._way.axis == 0 else -1)
        if self._way.frames > 1:
            stacked = self._normalised(stacked)
        return stacked.reshape(len(stacked), *(self._space.shape or ())).astype(self._space.dtype)

    def _normalised(self, values: np.ndarray) -> np.ndarray:
        """The statistics' size tells whether they were gathered before the frames were stacked, or after."""
        if self._statistics is None or self._statistics.obs_rms.mean.size != values[0].size:
            return values
        normalised = self._statistics.normalize_obs(values.reshape(len(values), *self._statistics.obs_rms.mean.shape))
        return np.reshape(normalised, values.shape)
