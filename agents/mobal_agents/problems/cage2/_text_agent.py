"""A CAGE-2 defender that asks a language model for each action."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from mobal_agents._interface.agent import Task
from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import Wording
from mobal_gym.checks import whole

Message = dict[str, str]
"""It has a `role`, which is `system`, `user` or `assistant`, and its `content`."""
Ask = Callable[[list[Message]], str | tuple[str, int, int]]

_BRIEFING = "{briefing}"
_MOST_HISTORY, _MOST_AT_ONCE, _LONGEST_REPLY = 1_000, 256, 4_000_000
_QUOTED_BACK = 1_000
"""So many of an unclear reply's last characters are shown to the model again, so that its context cannot overflow."""


class Request(NamedTuple):
    """One question to the model, and its answer."""

    step: int
    """From 0."""
    messages: list[Message]
    reply: str
    is_unclear: bool
    tokens: tuple[int, int] | None
    """Those of the prompt and those of the reply, if `ask` gave them."""


@dataclass
class _Episode:
    turns: list[Message] = field(default_factory=list)
    """Each past step's observation, and the action that was played."""
    requests: list[Request] = field(default_factory=list)


def _message(role: str, content: str) -> Message:
    return {"role": role, "content": content}


def _in_a_thread(decide: Callable[[], int]) -> "Future[int]":
    """An executor's threads would keep an interrupted program alive until every request had used up its retries."""
    decision = Future[int]()

    def run() -> None:
        try:
            decision.set_result(decide())
        except BaseException as error:
            decision.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return decision


class TextAgent:
    """A CAGE-2 defender that shows a language model each observation as `TextView` words it, and plays its answer.

    After an unclear reply it asks once more. If that reply is unclear too, it plays Sleep. If `ask` raises an error,
    the episode fails and gets no score.

    Args:
        task: What the agent is told. It gives the network.
        ask: It takes a list of messages, each a dictionary with a `role` and its `content`, and returns the reply. To
            have tokens counted, it returns `(reply, prompt_tokens, reply_tokens)`.
        prompt: The system message. In it, `{briefing}` stands for the briefing.
        history: How many past steps the model is shown. Each has its observation and the action that was played.
        concurrency: How many episodes the harness plays at once. Each calls `ask` in a thread of its own.
        wording: The version of the words, as `Wording` takes it.
    """

    def __init__(
        self,
        task: Task,
        ask: Ask,
        *,
        prompt: str = _BRIEFING,
        history: int = 5,
        concurrency: int = 1,
        wording: int = 1,
    ) -> None:
        if not isinstance(task.model, Cage2):
            raise UsageError(f"a language model can play only cage2, not {task.env}; choose another agent or env")
        if not callable(ask):
            raise UsageError(f"ask is {ask!r:.80}; give a function from a list of messages to the reply")
        if not isinstance(prompt, str):
            raise UsageError(f"prompt is {prompt!r:.80}; give text, in which {_BRIEFING} stands for the briefing")
        self.task, self.ask, self.wording = task, ask, Wording(task.model.network, wording)
        self.prompt = prompt.replace(_BRIEFING, self.wording.briefing)
        self.history = whole("history", history, 0, _MOST_HISTORY)
        self.concurrency = whole("concurrency", concurrency, 1, _MOST_AT_ONCE)
        self._episodes: list[_Episode] = []

    @property
    def requests(self) -> list[list[Request]]:
        """For each episode that is being played, all that the model was asked and answered so far."""
        return [episode.requests for episode in self._episodes]

    def reset(self, seed: int) -> None:
        """Begin an episode, and forget the last."""
        self._episodes = [_Episode()]

    def act(self, observation: Any) -> int:
        """Return the number of the action that the model chooses."""
        if len(self._episodes) != 1:
            raise UsageError("the episode has not begun; call reset(seed) before act(observation)")
        return self._decide(self._episodes[0], observation)

    def reset_batch(self, seeds: Sequence[int]) -> None:
        """Begin an episode for each seed."""
        self._episodes = [_Episode() for _ in seeds]

    def act_batch(self, observations: Iterable[Any]) -> list[int]:
        """Return an action for each of those episodes. They all wait for the model at once."""
        pairs = zip(self._episodes, observations, strict=True)
        decisions = [_in_a_thread(partial(self._decide, *pair)) for pair in pairs]
        wait(decisions)  # After a failure too, no request may outlive the call.
        return [decision.result() for decision in decisions]

    def _decide(self, episode: _Episode, observation: Any) -> int:
        step, network = len(episode.turns) // 2, self.wording.network
        seen = _message("user", f"Step {step + 1}\n{self.wording.describe(observation)}")
        messages = [_message("system", self.prompt), *episode.turns[2 * max(step - self.history, 0) :], seen]
        if (action := self._request(episode, step, messages)) is None:
            unclear = _message("assistant", episode.requests[-1].reply[-_QUOTED_BACK:] or "(no answer)")
            again = _message("user", f"I could not tell which one action you chose. {self.wording.form}")
            action = self._request(episode, step, [*messages, unclear, again])
        played = network.idle if action is None else action
        episode.turns += [seen, _message("assistant", f"Action: {network.action_names[played]}")]
        return played

    def _request(self, episode: _Episode, step: int, messages: list[Message]) -> int | None:
        reply, tokens = _checked(self.ask([dict(message) for message in messages]))
        action = self.wording.parse(reply)
        episode.requests.append(Request(step, messages, reply, action is None, tokens))
        return action


def _checked(answer: Any) -> tuple[str, tuple[int, int] | None]:
    reply, *counts = answer if isinstance(answer, tuple) and len(answer) == 3 else [answer]
    if not isinstance(reply, str):
        raise UsageError(f"ask returned {answer!r:.80}; return text, or (text, prompt_tokens, reply_tokens)")
    if len(reply) > _LONGEST_REPLY:
        raise UsageError(f"a reply has {len(reply):,} characters, over the limit of {_LONGEST_REPLY:,}; cut it short")
    tokens = [whole("a count of tokens from ask", count, 0, 2**40) for count in counts]
    return reply, (tokens[0], tokens[1]) if tokens else None
