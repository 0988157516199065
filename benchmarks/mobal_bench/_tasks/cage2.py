"""CAGE-2 as a problem of the harness."""

from typing import Any

from mobal_agents import Task
from mobal_agents.problems.cage2 import Cage2Advice
from mobal_bench._tasks import cage2_published, problem
from mobal_bench._tasks.family import ProblemFamily, Quote, Total
from mobal_bench._tasks.paper import ASSUMED_THETA, PAPER_CONJECTURES
from mobal_bench._tasks.setting import Setting, Settings, shown
from mobal_gym import Cage2, Model, RenderedEnv, UsageError
from mobal_gym.cage2 import ATTACKER_SPELLINGS, ATTACKERS, BACKENDS, RULES, VARIANT_ATTACKERS, CyborgEnv, make_model
from mobal_gym.checks import one_of

_CHALLENGE_CELLS = [(attacker, steps) for attacker in ("b_line", "meander", "sleep") for steps in (30, 50, 100)]
CHALLENGE = Total(
    name="challenge",
    cells={
        f"{attacker} {steps}": {"attacker": attacker, "steps": steps, "hide_attacker": True, "theta": None}
        for attacker, steps in _CHALLENGE_CELLS
    },
    shown_as={"attacker": "total"},
)


def _checked_theta(theta: Any) -> Any:
    Cage2(theta=theta)
    return theta


class Cage2Family(ProblemFamily):
    title = "CAGE-2"
    settings = (
        Setting("rules", "leaderboard", "the rule set", choices=RULES),
        Setting(
            "attacker", "b_line", "the attacker", choices=(*ATTACKERS, *VARIANT_ATTACKERS), spellings=ATTACKER_SPELLINGS
        ),
        Setting("hide_attacker", False, "do not tell agents which attacker it is"),
        Setting(
            "theta",
            None,
            "the twin's true exploit odds: 0.5, or '{User2=[1,0,0,0,0]}'",
            check=_checked_theta,
            secret=True,
        ),
    )
    advice = Cage2Advice
    backends = BACKENDS
    default_agents = ("mobal-plus", "mobal", "pomcp", "cardiff", "ppo", "decoy-react")
    totals = (CHALLENGE,)

    def settle(self, settings: Settings, backend: str) -> Settings:
        is_variant = settings["attacker"] in VARIANT_ATTACKERS
        if backend == "cyborg" and (is_variant or settings["theta"] is not None):
            raise UsageError("CybORG plays only its own theta and attackers; use backend jax")
        return {**settings, "hide_attacker": settings["hide_attacker"] or is_variant}

    def model(self, settings: Settings) -> Model:
        return make_model(settings["attacker"], settings["rules"], settings["theta"])

    def env(self, settings: Settings, backend: str) -> RenderedEnv:
        return CyborgEnv(settings["attacker"], settings["rules"])

    def told(self, settings: Settings, scenario: str) -> Settings:
        hidden = {"attacker": None} if settings["hide_attacker"] else {}
        return {**super().told(settings, scenario), **hidden}

    def task(self, told: Settings, scenario: str) -> Task:
        known = scenario == "known"
        return Task(
            model=Cage2(told["attacker"] or ATTACKERS, told["rules"], told["theta"] if known else ASSUMED_THETA),
            conjectures=None if known else PAPER_CONJECTURES.copy(),
            env="cage2",
            rules=told["rules"],
            attacker=told["attacker"],
        )

    def describe(self, settings: Settings) -> list[str]:
        phrases = [settings["attacker"] + " (hidden)" * settings["hide_attacker"]] if "attacker" in settings else []
        phrases.append(f"{settings['rules']} rules")
        return phrases + ([] if settings.get("theta") is None else [f"theta {shown(settings['theta'])}"])

    def quotes(self, task: Settings, total: Total | None = None) -> list[Quote]:
        if task["rules"] != "leaderboard" or task.get("theta") is not None:
            return []
        challenge = cage2_published.in_the_challenge() if task["scenario"] == "known" else []
        if total is not None:
            return challenge
        cell = task["attacker"], task["steps"]
        if cell not in _CHALLENGE_CELLS:
            return []
        as_in_the_paper = cell == ("b_line", 100) and not task["hide_attacker"]
        return [
            *(cage2_published.in_the_paper(task["scenario"]) if as_in_the_paper else []),
            *(Quote(each.name, each.source, each.cells[_CHALLENGE_CELLS.index(cell)]) for each in challenge),
        ]

    def for_training(self, method: str, given: Settings) -> Settings:
        for name in given:
            one_of("setting for training", name, ("rules", "attacker"))
        attackers = ("b_line", "meander") if method == "cardiff" else (*ATTACKERS, "all")
        attacker = one_of(f"attacker for {method}", given.get("attacker", "b_line"), attackers)
        return {**given, "attacker": "b_line", "hide_attacker": True} if attacker == "all" else given


@problem.known_task.register
def _known_task(model: Cage2) -> Task:
    attacker = model.attackers[0] if len(model.attackers) == 1 else None
    return Task(model, env="cage2", rules=model.rules, attacker=attacker)


@problem.structure.register
def _no_whole_conjectures(model: Cage2) -> tuple[object, ...]:
    raise UsageError("CAGE-2's conjectures are per entry of theta; use env cage2 and the conjectures option")
