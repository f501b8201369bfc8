"""Which teeth stand out from the others of their gear.

Each gear's share of the hunting-tooth block is looked at in several views. A tooth is named when, in one
of them, it stands further out than healthy pitch errors would, does so on most turns, and is not the echo
of a fault on another shaft.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from analysis.gear.averages import LEAD
from analysis.gear.survey import Survey
from analysis.gear.train import Gear
from analysis.gear.views import View, likeness, roughness, views
from analysis.signals import Array

MIN_TURNS = 3
_FALSE_ALARM = 5e-4
"""The chance that one view of a gear with normally distributed pitch errors names a tooth."""
_ROUGHNESS, _MIN_SIGMAS = (0.05, 0.3), (6.0, 12.0)
"""Filtered views have longer tails than that, and teeth that rattle far longer ones. So no tooth is named
within a number of standard deviations that rises with the roughness."""
_MAX_EVENTS = 6
_SHARPNESS = {"plain": 3, "low": 2, "whitened": 1}
"""Which view to believe about an event's place. Whitening moves a broad event early."""


@dataclass(frozen=True)
class Suspect:
    gear: Gear
    position: float
    """In pitches from the entry of tooth 1."""
    score: float
    """How far it stands out; 1 is the threshold."""
    channel: int
    strength: float = 0.0
    """Its excess over the other teeth, in a measure that averaging dilutes in proportion."""
    view: str = ""
    rival: Gear | None = None
    """Another gear that turns at the same speed, and so could be the damaged one."""

    @property
    def turn(self) -> float:
        return self.position / self.gear.teeth

    @property
    def tooth(self) -> int:
        return self.tooth_on(self.gear)

    def tooth_on(self, gear: Gear) -> int:
        return int(np.floor(self.turn * gear.teeth + LEAD)) % gear.teeth + 1


@dataclass(frozen=True)
class Findings:
    suspects: list[Suspect]
    """The plainest first."""
    scores: list[float]
    """For each shaft, how far its most prominent tooth stands out; 1 is the threshold."""
    rattling: bool
    """Every channel is so rough that only gross damage is named."""


def find_suspects(survey: Survey) -> Findings:
    found: list[Suspect] = []
    roughnesses = [roughness(survey, channel) for channel in range(len(survey.names))]
    for channel, rough in enumerate(roughnesses):
        by_view: dict[str, list[Suspect]] = {}
        least_sigmas = float(np.interp(rough, _ROUGHNESS, _MIN_SIGMAS))
        for gear in survey.train.gears:
            if survey.turns(gear) >= MIN_TURNS:
                for view in views(survey, gear, channel):
                    by_view.setdefault(view.name, []).extend(_outliers(view, gear, channel, least_sigmas))
        for candidates in by_view.values():
            found += [c for c in candidates if not any(_echoes(survey, source, c) for source in candidates)]
    named = _merged([suspect for suspect in found if suspect.score >= 1])
    named = [c for c in named if not any(_overrules(s, c) for s in named)]
    seen = named + [suspect for suspect in found if suspect.score < 1]
    scores = [
        max((s.score for s in seen if s.gear.order == g.order), default=0.0) for g in survey.train.shafts
    ]
    suspects = [_on_likelier_gear(survey, suspect) for suspect in named]
    return Findings(suspects, scores, rattling=min(roughnesses) > _ROUGHNESS[1])


def _outliers(view: View, gear: Gear, channel: int, least_sigmas: float) -> list[Suspect]:
    """Take out the highest events one by one, and test each against the teeth that remain.

    A healthy tooth's power is a noise floor plus its pitch error squared, so an excess over the
    rest's mean excess follows Student's t squared.
    """
    rest = np.ones(gear.teeth, dtype=bool)
    found: list[Suspect] = []
    for _ in range(min(max(gear.teeth // 8, 1), _MAX_EVENTS)):
        tooth = int(np.argmax(np.where(rest, view.power, -np.inf)))
        rest[_extent(view.power, tooth)] = False
        others = view.power[rest]
        if len(others) < max(gear.teeth / 2, 2):
            break
        floor = np.quantile(others, 0.2)
        scatter = max(others.mean() - floor, others.std() / np.sqrt(2), 1e-6 * view.power[tooth], 1e-300)
        normal = -special.stdtrit(len(others) - 1, _FALSE_ALARM / gear.teeth / 2)
        limit = max(normal, least_sigmas) ** 2
        excess = max(view.power[tooth] - floor, 0.0)
        score = float(np.sqrt(excess / scatter / limit))
        if view.repeats(tooth):
            strength = float(view.strengths[tooth])
            # Two faults hide each other, so an event is as sure as any lower one that passes.
            found = [replace(s, score=max(s.score, score)) if score >= 1 else s for s in found]
            found.append(Suspect(gear, view.place(tooth), score, channel, strength, view.name))
    return found


def _extent(power: Array, tooth: int) -> list[int]:
    """A peak with its neighbours, and its flanks for as long as they keep falling."""
    teeth, usual = len(power), np.median(power)
    extent = [tooth]
    for step, most in ((1, teeth // 4), (-1, teeth // 8)):
        for distance in range(1, max(most, 1) + 1):
            here, before = (tooth + step * distance) % teeth, (tooth + step * (distance - 1)) % teeth
            if distance > 1 and not 2 * usual < power[here] < 1.2 * power[before]:
                break
            extent.append(here)
    return extent


def _coincide(source: Suspect, echo: Suspect) -> bool:
    """With speeds as p : q, a fault on one shaft shows at p places of the other, on one turn in q."""
    ratio = source.gear.order / echo.gear.order
    places = (source.turn / ratio - echo.turn) * ratio.numerator
    apart = abs(places - round(places)) / ratio.numerator * echo.gear.teeth
    return ratio != 1 and apart < 2.5 * max(1.0, echo.gear.teeth / source.gear.teeth / ratio)


def _echoes(survey: Survey, source: Suspect, echo: Suspect) -> bool:
    """Whether one accounts for more of the record than the other, and for all of the other."""
    ratio = source.gear.order / echo.gear.order
    expected = source.strength / min(ratio.denominator, survey.turns(echo.gear) - 1)
    return (
        source.strength**2 * ratio > echo.strength**2
        and source.score > 0.5 * min(echo.score, 1)
        and echo.strength < 2 * expected
        and _coincide(source, echo)
    )


def _overrules(source: Suspect, echo: Suspect) -> bool:
    """Of two named events that coincide, whether the second is the first seen from another shaft.

    A gear that turns a whole number of times as fast puts its fault undiluted into the slower one.
    Power that is averaged without its phase keeps much of any other shaft's fault.
    """
    undiluted = (source.gear.order / echo.gear.order).denominator == 1 and source.score > echo.score
    sharp = source.view in _SHARPNESS, echo.view in _SHARPNESS
    return _coincide(source, echo) and (undiluted if sharp[0] == sharp[1] else sharp[0])


def _merged(found: list[Suspect]) -> list[Suspect]:
    """One suspect for each event, placed by the sharpest view that saw it."""
    events: list[Suspect] = []
    for suspect in sorted(found, key=lambda s: (_SHARPNESS.get(s.view, 0), s.score), reverse=True):
        for index, event in enumerate(events):
            turn = (event.turn - suspect.turn + 0.5) % 1 - 0.5
            if (
                event.gear.order == suspect.gear.order
                and abs(turn) * min(event.gear.teeth, suspect.gear.teeth) < 2.6
            ):
                events[index] = replace(event, score=max(event.score, suspect.score))
                break
        else:
            events.append(suspect)
    return sorted(events, key=lambda s: -s.score)


def _on_likelier_gear(survey: Survey, suspect: Suspect) -> Suspect:
    """Timing cannot part gears that turn at one speed. Take the one whose meshing the event resembles."""
    gears = [gear for gear in survey.train.gears if gear.order == suspect.gear.order]
    if len(gears) == 1:
        return suspect
    turn = suspect.turn
    width = 1 / min(gear.teeth for gear in gears)
    best, rival, *_ = sorted(gears, key=lambda gear: -likeness(survey, gear, suspect.channel, turn, width))
    return replace(suspect, gear=best, position=turn * best.teeth, rival=rival)
