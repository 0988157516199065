"""Finds the action that a language model's reply gives as its final answer.

Nothing is evaluated, and each pattern does a bounded amount of work at each place, so the time is linear.
"""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from mobal_gym.cage2._networks.actions import DEFENCES
from mobal_gym.cage2._networks.network import Network

_THINKING = re.compile(r"<(/?)(?:think|thinking|reasoning)>", re.I)
_WORD = re.compile(r"[^\W\d_]+|\d+")
_BETWEEN_SENTENCES = re.compile(r"\n|(?<=[^\s\d][.!?])\s|(?<=\w\d[.!?])\s")
_LABEL = re.compile(r"(?<![^\W_])(?:action|answer|decision|choice)[*_`'\" ]{0,6}(?:[:=>]|$)", re.I)
_OF_ANOTHER_ACTION = re.compile(r"\b(?:previous|last|past|alternative|possible|other|reason|for|of|this)\b", re.I)
_HOST_LABEL = re.compile(r"\W{0,12}(?:target\W)?(?:host|hostname|target)\W{0,6}[:=]", re.I)
_LIST_ITEM = re.compile(r"(?:[-*•]|#{1,6}|\d{1,3}[.)])\s")
_COMMITMENT = re.compile(
    r"\b(?:(?:I|we)(?: will|\Wll| choose| chose| decide| select)|(?:action|answer|choice) is)\b", re.I
)
_REASON = re.compile(r"\b(?:because|since|as|to|so|which|instead|rather|not)\b|[—–;]| [-(]", re.I)  # noqa: RUF001
_DOUBT = re.compile(
    r"\b(?:not|no|never|avoid|if|unless|whether|or|could|might|may|maybe|consider|later)\b|n\Wt\b|\?", re.I
)
_FILLERS = {"decoy", "on", "the", "host", "hostname", "session", "agent", "blue", "0"}
"""An action may be written with these words, as in `Restore(session=0, agent="Blue", hostname="User1")`."""
_ANSWER_KEY = re.compile(
    r"(?:final|next)?_?(?:action|answer|response|decoy|host|target|name|type|verb|param|arg)", re.I
)
_SPELLINGS = {"analyze": "Analyse", "harakasmtp": "DecoyHarakaSMPT", "decoyharakasmtp": "DecoyHarakaSMPT"}
_DEEPEST_JSON, _MOST_CLAUSES = 4, 4


def _words(text: str) -> list[str]:
    return _WORD.findall(text.casefold())


def _without_thinking(reply: str) -> str:
    """A server may leave out the opening tag, and a reply that is cut off lacks the closing one."""
    first, *rest = _THINKING.split(reply)
    kept, is_thinking = [first], False
    for is_closing, text in zip(rest[::2], rest[1::2], strict=True):
        if is_closing and not is_thinking:
            kept.clear()
        is_thinking = not is_closing
        if not is_thinking:
            kept.append(text)
    return "\n".join(kept)


def _answers_in(value: Any, depth: int) -> Iterator[str]:
    """Yield the words of a JSON value that are about the action, and none of its reasons."""
    if isinstance(value, str):
        yield from value.split()
    elif isinstance(value, dict | list) and depth < _DEEPEST_JSON:
        for part in value if isinstance(value, list) else map(value.get, filter(_ANSWER_KEY.match, value)):
            yield from _answers_in(part, depth + 1)


def _with_json_as_a_line(text: str) -> str:
    """Return the text with its JSON object, or else its last flat one, written as a labelled answer."""
    end = text.rfind("}") + 1
    for start in (text.find("{"), text.rfind("{", 0, end)):
        try:
            answer = " ".join(_answers_in(json.loads(text[start:end], strict=False), 0))
        except (ValueError, RecursionError):
            continue
        return "\n".join([text[:start], f"Action: {answer}" if answer else "", text[end:]])
    return text


def _the_only(numbers: Iterable[int | None]) -> int | None:
    distinct = set(numbers)
    return distinct.pop() if len(distinct) == 1 else None


class ReplyParser:
    """It reads replies for one network. A name matches in any letter case, with any signs between its parts."""

    def __init__(self, network: Network) -> None:
        self._numbers = {name: number for number, name in enumerate(network.action_names)}
        verbs = {name.casefold().removeprefix(prefix): name for name in DEFENCES for prefix in ("", "decoy")}
        self._verbs, self._hosts = verbs | _SPELLINGS, dict[str, list[str]]()
        for name in network.host_names:
            self._hosts.setdefault("".join(_words(name)), []).append(name)
        self._most_words = max(3, *(len(_words(name)) for name in network.host_names))

    def action(self, reply: str) -> int | None:
        """Return the number of the action, or None if the reply is unclear."""
        pieces = _BETWEEN_SENTENCES.split(_with_json_as_a_line(_without_thinking(reply)))
        sentences = [each.strip() for each in pieces if _WORD.search(each)]
        listed = []
        for place, sentence in reversed(list(enumerate(sentences))):
            if not (label := _LABEL.search(sentence)) or _OF_ANOTHER_ACTION.search(sentence[: label.start()]):
                continue
            answer = self._after_label([sentence[label.end() :], *sentences[place + 1 : place + 3]])
            if _LIST_ITEM.match(sentence) or "next" in _words(sentence[: label.start()]):
                listed.append(answer)  # It may be one of several options, or a plan for later.
            elif label[0][-1] in ":=>" or answer is not None:
                return answer if self._alone(sentences[-1]) in (None, answer) else None
        return _the_only(listed or self._unlabelled(sentences))

    def _after_label(self, following: list[str]) -> int | None:
        """The answer may stand on the next line, and its host on a line of its own."""
        answer, *later = [each for each in following if _WORD.search(each)] or [""]
        return self._before_its_reason(answer, later[0] if later and _HOST_LABEL.match(later[0]) else "")

    def _unlabelled(self, sentences: list[str]) -> Iterator[int]:
        """Yield each action that stands alone, or that a sentence commits to."""
        for sentence in sentences:
            commitment = _COMMITMENT.search(sentence)
            if commitment and not _DOUBT.search(sentence[: commitment.start()]):
                number = self._before_its_reason(sentence[commitment.end() :])
            else:
                number = self._alone(_LIST_ITEM.sub("", sentence) if len(sentences) == 1 else sentence)
            if number is not None:
                yield number

    def _alone(self, sentence: str) -> int | None:
        """Return the action that the sentence consists of, unless it is a question or an item of a list."""
        number, others = self._read(sentence)
        return None if others or _LIST_ITEM.match(sentence) or sentence.endswith("?") else number

    def _before_its_reason(self, text: str, host: str = "") -> int | None:
        """Return the action in the fewest clauses that name one."""
        ends = [reason.start() for reason in itertools.islice(_REASON.finditer(text), _MOST_CLAUSES)]
        clauses = itertools.takewhile(lambda each: not _DOUBT.search(each), (text[:end] for end in [*ends, len(text)]))
        return next((number for each in clauses if (number := self._read(f"{each} {host}")[0]) is not None), None)

    def _read(self, text: str) -> tuple[int | None, int]:
        """Return the one action that the text names, if any, and how many other words it has."""
        words, verbs, hosts, others, place = _words(text), set[str](), set[str](), 0, 0
        while place < len(words):
            for length in range(min(self._most_words, len(words) - place), 0, -1):
                if (name := "".join(words[place : place + length])) in self._hosts:
                    hosts.update(self._hosts[name])
                    break
                if name in self._verbs:
                    verbs.add(self._verbs[name])
                    break
            else:
                others += words[place] not in _FILLERS
            place += length
        if len(verbs) != 1 or len(hosts) > 1:
            return None, others
        (verb,) = verbs
        return self._numbers.get(" ".join([verb, *hosts]), self._numbers.get(verb)), others
