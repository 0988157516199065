"""Says in words what a task is."""

from typing import Any

from mobal_bench._tasks.cell import COMMON
from mobal_bench._tasks.family import Total, describe_plainly
from mobal_bench._tasks.registry import installed_family


def title(task: dict[str, Any], total: Total | None = None) -> str:
    return ", ".join(title_phrases(task, total))


def title_phrases(task: dict[str, Any], total: Total | None = None) -> list[str]:
    family = installed_family(task["env"])
    own = {name: value for name, value in task.items() if name not in (*COMMON, "env_identity", "told")}
    always_told = [each.name for each in family.settings if each.always_told] if family else []
    told = task.get("told") and dict(task["told"])
    own |= {name: told.pop(name) for name in always_told if told and name in told}
    name = (family.title if family else "") or task["env"]
    if total:
        kind = "board" if total.ranked_by else "worst case (a lower bound)" if total.worst_over else "total"
        name = f"{name} {total.name} {kind}"
    phrases = [name, *(family.describe if family else describe_plainly)(own)]
    phrases += _what_is_told(task["scenario"], told, total)
    common = {"steps": "{} steps", "backend": "{} backend"}
    return [*phrases, *(phrase.format(task[key]) for key, phrase in common.items() if key in task)]


def _what_is_told(scenario: str, told: dict[str, Any] | None, total: Total | None) -> list[str]:
    """`told` has the settings of a world that agents are told in place of the one that they play."""
    phrases = [total.told] if total and total.told else []
    if told is not None:
        changes = " and ".join(describe_plainly(told))
        phrases.append(f"agents told a world with {changes}" if changes else "agents told the default world")
    if scenario != "known":
        phrases.append("agents told a wrong model")
    return phrases or ["agents told the true model"]
