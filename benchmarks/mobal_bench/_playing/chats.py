"""What a language model was asked and answered in an episode, as a record stores it under the key `chat`."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mobal_agents import TextAgent

Chat = Mapping[str, Any]
"""Each distinct message is stored once, and the requests give messages by their places. See docs/formats.md."""
EMPTY: Chat = {"messages": [], "requests": []}


class Exchange(NamedTuple):
    """One stored request, with its messages as pairs of a role and a content."""

    prompt: list[tuple[str, str]]
    reply: str
    is_unclear: bool


def chat_of(agent: TextAgent, place: int) -> Chat:
    """Return the chat of the episode at that place in the batch that the agent has just played."""
    places: dict[tuple[str, str], int] = {}

    def stored(role: str, content: str) -> int:
        return places.setdefault((role, content), len(places))

    requests = [
        {
            "step": request.step,
            "prompt": [stored(**message) for message in request.messages],
            "reply": stored("assistant", request.reply),
            "unclear": request.is_unclear,
            "tokens": request.tokens and list(request.tokens),
        }
        for request in agent.requests[place]
    ]
    return {"wording": agent.wording.version, "messages": [*map(list, places)], "requests": requests}


def exchanges(chat: Chat, step: int | None = None) -> list[Exchange]:
    """Return the requests of one step, or all of them."""
    messages = [(str(role), str(content)) for role, content in chat["messages"]]
    return [
        Exchange([messages[place] for place in each["prompt"]], messages[each["reply"]][1], bool(each["unclear"]))
        for each in chat["requests"]
        if step in (None, each["step"])
    ]


@contextlib.contextmanager
def answered_from(chat: Chat, agent: TextAgent) -> Iterator[None]:
    """Meanwhile the agent gets the stored replies, in their order, and its model is not asked."""
    replies, ask = (each.reply for each in exchanges(chat)), agent.ask
    agent.ask = lambda messages: next(replies, "")
    try:
        yield
    finally:
        agent.ask = ask


class ChatTotals:
    """It counts the replies and the tokens of a task's episodes."""

    def __init__(self) -> None:
        self._counts = dict.fromkeys(
            ("replies", "unclear_replies", "unclear_steps", "prompt_tokens", "reply_tokens"), 0
        )
        self._wording, self._has_tokens = None, True

    def add(self, chat: Chat) -> None:
        counts, self._wording = self._counts, chat["wording"]
        for request in chat["requests"]:
            self._has_tokens &= request["tokens"] is not None
            prompt_tokens, reply_tokens = request["tokens"] or (0, 0)
            counts["replies"] += 1
            counts["unclear_replies"] += request["unclear"]
            counts["prompt_tokens"] += prompt_tokens
            counts["reply_tokens"] += reply_tokens
        last_of_each_step = {request["step"]: request["unclear"] for request in chat["requests"]}
        counts["unclear_steps"] += sum(last_of_each_step.values())

    def result(self) -> dict[str, Any]:
        """Return the key that a result gains, if there were any chats. Tokens count only if every reply had them."""
        unknown = {} if self._has_tokens else {"prompt_tokens": None, "reply_tokens": None}
        return {"chat": {"wording": self._wording, **self._counts, **unknown}} if self._counts["replies"] else {}
