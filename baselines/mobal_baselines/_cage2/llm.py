"""`llm`: a language model behind any server that has the OpenAI chat interface."""

import json
import os
import time
from collections.abc import Mapping
from functools import cached_property
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit

from mobal_agents import Task, TextAgent
from mobal_gym import UsageError
from mobal_gym.checks import real, whole

KEY_VARIABLE = "MOBAL_LLM_KEY"
"""It is our own, so that a key for one provider is never sent to another's server unasked."""
_EXAMPLE = "--option url=http://127.0.0.1:8000/v1"
_SHORTEST_SECRET = 8
"""A shorter key is a placeholder for a local server, and hiding it could change the words of a reply."""
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 8.0
_MALFORMED = ValueError, LookupError, TypeError, AttributeError, RecursionError
_HINTS = {401: f"set {KEY_VARIABLE} to your key", 403: f"check {KEY_VARIABLE}", 404: "check the options url and model"}


class LLM(TextAgent):
    """Asks a model on a server with the OpenAI chat interface. The key, if any, is in the variable `MOBAL_LLM_KEY`.

    Args:
        task: What the agent is told. It gives the network.
        url: The server's address, such as `http://127.0.0.1:8000/v1`. There is no default.
        model: The name that the server has for the model.
        request: Further fields of each request, such as `{"temperature": 0, "max_tokens": 200}`.
        timeout: The seconds to wait for one reply.
        retries: How often a request is sent again after a time-out, a lost connection, a rate limit or a server error.
            The waits double from half a second to eight, unless the server asks for another.
        prompt: As for `TextAgent`.
        history: As for `TextAgent`.
        concurrency: How many episodes of a task wait on the server at once.
        wording: As for `TextAgent`.
    """

    class ServerError(ConnectionError):
        """The server gave no reply. The message has no key in it."""

    def __init__(
        self,
        task: Task,
        *,
        url: str,
        model: str,
        request: Mapping[str, Any] | None = None,
        timeout: float = 120,
        retries: int = 8,
        prompt: str = "{briefing}",
        history: int = 5,
        concurrency: int = 8,
        wording: int = 1,
    ) -> None:
        super().__init__(task, self._ask, prompt=prompt, history=history, concurrency=concurrency, wording=wording)
        if not isinstance(request, Mapping | None) or {"model", "messages", "stream"} & set(request or ()):
            raise UsageError("request takes fields other than model, messages and stream; give '{temperature=0}', say")
        self._url, self._fields = _checked_url(url), {**(request or {}), "model": str(model)}
        self._timeout, self._retries = real("timeout", timeout, 0.001, 86_400), whole("retries", retries, 0, 1_000)
        if find_spec("openai") is None:
            raise UsageError("llm needs the package openai; install the llm extra: pip install '.[llm]'")
        _key()

    @cached_property
    def _client(self) -> Any:
        import openai

        return openai.OpenAI(
            base_url=self._url, api_key=_key() or "none", timeout=self._timeout, max_retries=self._retries
        )

    def _ask(self, messages: list[dict[str, str]]) -> str | tuple[str, int, int]:
        """The client retries by the status alone, and a gateway may report its model's failure with a good one."""
        body = self._post(messages)
        for attempt in range(self._retries):
            if not _reports_an_error(body):
                break
            time.sleep(min(_FIRST_WAIT * 2**attempt, _LONGEST_WAIT))
            body = self._post(messages)
        if _reports_an_error(body):
            raise self._error(f"reported an error ({_without_key(body):.200})", "see to that")
        if (answer := _answer_in(body)) is None:
            raise self._error(f"sent no chat completion ({_without_key(body):.200})", _HINTS[404])
        return answer

    def _post(self, messages: list[dict[str, str]]) -> str:
        import openai

        try:
            # The typed method checks each message in Python, which takes longer than all the rest of a step.
            return str(self._client.post("/chat/completions", body=self._fields | {"messages": messages}, cast_to=str))
        except openai.APIStatusError as error:
            cause = f"answered {error.status_code} ({_without_key(error.response.text):.200})"
            hint = _HINTS.get(error.status_code, "see to that")
        except openai.APITimeoutError:
            cause, hint = f"took over {self._timeout:g} s", "raise the option timeout or lower concurrency"
        except openai.APIConnectionError:
            cause, hint = "could not be reached", "start it"
        raise self._error(cause, hint)  # Out here it has no link to the client's error, which holds the key.

    def _error(self, cause: str, hint: str) -> ConnectionError:
        return self.ServerError(f"the server at {self._url} {cause}; {hint}, and repeat the command to resume")


def _reports_an_error(body: str) -> bool:
    try:
        completion = json.loads(body)
        parts = completion, *(completion.get("choices") or ())
        return any(part.get("error") or part.get("finish_reason") == "error" for part in parts)
    except _MALFORMED:
        return False


def _answer_in(body: str) -> str | tuple[str, int, int] | None:
    """A model that used up its tokens on thinking has no content. That is an unclear reply, and no fault."""
    try:
        completion = json.loads(body)
        content = completion["choices"][0]["message"].get("content") or ""
        reply = _without_key(content if isinstance(content, str) else "".join(part.get("text", "") for part in content))
        counts = [(completion.get("usage") or {}).get(name) for name in ("prompt_tokens", "completion_tokens")]
    except _MALFORMED:
        return None
    return (reply, counts[0], counts[1]) if isinstance(counts[0], int) and isinstance(counts[1], int) else reply


def _key() -> str:
    key = os.environ.get(KEY_VARIABLE, "").strip()
    if not (key.isascii() and key.isprintable()):
        raise UsageError(f"{KEY_VARIABLE} has a character that no key has; set it again")
    return key


def _without_key(text: str) -> str:
    """Some servers repeat the key in their errors."""
    key = _key()
    return text.replace(key if len(key) >= _SHORTEST_SECRET else KEY_VARIABLE, KEY_VARIABLE)


def _checked_url(url: Any) -> str:
    """No message repeats a refused one, which may hold a key."""
    try:
        parts = urlsplit(url)
        is_address = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except (ValueError, AttributeError, TypeError):
        is_address = False
    if not is_address:
        raise UsageError(f"url is no address that begins with http:// or https://; give one as in {_EXAMPLE}")
    if "@" in parts.netloc or parts.query:
        raise UsageError(f"url is stored with the run, so it takes no password or query; put a key in {KEY_VARIABLE}")
    return str(url).rstrip("/").removesuffix("/chat/completions")
