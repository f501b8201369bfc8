"""Names a bearing's defect from its vibration, or says that it cannot.

The record is looked at in three ways, each over a bank of bands:

- *whitened*: lines in the envelope of the pre-whitened record. Tones cannot fake these.
- *bursts*: humps in the same envelope, which only a ball defect may claim.
- *as recorded*: lines with only the shaft's and the mains' tones removed. This finds a defect so regular
  that whitening removes it too, but tones beat with each other here, so it takes more to be believed.

A defect is named when its family is well above chance and well above whatever else the record holds: the
other defects, and decoy orders at which there is none.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from analysis.bearing.bursts import HUMP_ORDERS, humps
from analysis.bearing.combs import HARMONICS, USUAL_SLIP, Combs, Family, sideband_spacing
from analysis.bearing.envelope import Spectrum, near_mains, near_shaft
from analysis.bearing.geometry import PART_NAMES, PARTS, Orders, Part
from analysis.bearing.speed import ShaftLines
from analysis.signals import Array

Defect = Literal["outer", "inner", "ball", "cage", "none", "unclear"]
SpeedSource = Literal["stated", "signal", "tachometer"]
View = Literal["whitened", "bursts", "as recorded"]

MIN_TURNS = 10
MAX_TURNS = 600
"""A longer record adds little: the speed wanders by more than its resolution."""
_NEEDED: dict[View, tuple[float, float, float]] = {
    "whitened": (4.5, 1.4, 1.0),
    "bursts": (3.0, 1.2, 0.5),
    "as recorded": (7.0, 3.0, 2.0),
}
"""The least score, and the factor and margin by which it must beat the best of the rest."""
_MIN_FOR_A_RACE = 6.0
"""A sound bearing's stiffness varies as balls pass through the load, which shows faintly at these rates."""
_TRACE = 2.0
"""The most that a family scores in noise."""
_SECONDED = 0.7
"""Two views that agree need only this share of what either would need alone."""
_SUSPECT = 0.8
"""A family with this share of the least score is too strong for the bearing to be called sound."""
_IMPULSIVE_KURTOSIS = 5.0
_VISIBLE_DB = 7.8
_MOTOR_ORDERS = 0.05
"""How far from a whole order an induction motor's slip puts the spacing of its tones."""
_SWELL = 50.0
"""Power over the floor, far beyond chance in any number of bands."""


@dataclass(frozen=True)
class Evidence:
    """The leading family of one view."""

    part: Part
    view: View
    score: float
    needed: float
    order: float
    band_hz: tuple[float, float]
    harmonics_db: list[float]
    """Height of each harmonic over the floor."""
    sidebands_db: list[float]
    """Of the lower and the upper sideband of the fundamental, where the defect has any."""
    spectrum: Array = field(repr=False)
    """Depth of modulation in that band, a point every `step` orders."""
    step: float
    rival: Part | None = None
    """The defect that came second, if it is what kept this one from being named."""

    @property
    def standing(self) -> float:
        """1 or more is enough to name the defect."""
        return self.score / self.needed

    @property
    def harmonics(self) -> int:
        """How many stand clear of the floor."""
        return sum(height > _VISIBLE_DB for height in self.harmonics_db)

    @property
    def has_sidebands(self) -> bool:
        return min(self.sidebands_db, default=0) > _VISIBLE_DB

    def describe(self) -> str:
        where = f"order {self.order:.3f} in the {self.band_hz[0]:.0f}–{self.band_hz[1]:.0f} Hz band"
        if self.view == "bursts":
            return f"bursts of impacts at {where}"
        sidebands = ", with sidebands" if self.has_sidebands else ""
        return f"{self.harmonics} of {len(self.harmonics_db)} harmonics of {where}{sidebands}"


@dataclass(frozen=True)
class Diagnosis:
    defect: Defect
    reason: str
    rpm: float
    speed_source: SpeedSource = "stated"
    evidence: Evidence | None = None
    """For the named defect, or else for the one that came nearest."""
    other_rpm: float | None = None
    """The speed that the shaft seems to have, if that is too far from the stated one to diagnose at."""
    several: bool = False
    """It is `unclear` only because two defects each stand out enough to be named."""


def diagnose(values: Array, rate_hz: float, rpm: float, orders: Orders, *, refine: bool = True) -> Diagnosis:
    """Diagnose a gapless record, in any unit, of a bearing whose inner ring turns at a steady `rpm`.

    With `refine` the speed is sought within 4 % of `rpm`; turn it off for a tachometer's reading.
    """
    shaft_hz = rpm / 60
    if obstacle := _obstacle(values, rate_hz, shaft_hz, orders):
        return Diagnosis("unclear", obstacle, rpm)
    spectrum = Spectrum.of(values, rate_hz)
    white = spectrum.whitened()
    top_hz = (1.25 * HARMONICS[-1] * orders.highest + 1) * shaft_hz
    # A band must hold a few harmonics of the defect to show it.
    divisions = [n for n in (1, 2, 4, 8, 16) if n == 1 or rate_hz / 2 / n >= 3 * orders.highest * shaft_hz]
    envelopes = white.envelopes(top_hz, divisions)
    refined_hz = None
    if refine:
        shaft = ShaftLines(values, rate_hz, shaft_hz, orders, envelopes, spectrum.envelopes(top_hz, [1]))
        if (refined_hz := shaft.near_hz()) is None and (far_hz := shaft.far_hz()):
            reason = f"The shaft seems to turn at {60 * far_hz:.0f} rpm. Check the speed and the sample rate."
            return Diagnosis("unclear", reason, rpm, other_rpm=60 * far_hz)
    shaft_hz, known = refined_hz or shaft_hz, bool(refined_hz or not refine)

    whitened = Combs.of(envelopes, orders, shaft_hz, speed_known=known)
    toneless = spectrum.without_tones(shaft_hz).envelopes(top_hz, divisions[:4], squared=True)
    recorded = Combs.of(toneless, orders, shaft_hz, speed_known=known)
    # A hump is too wide to tell a ball from a race that turns at another speed than the stated one.
    if known:
        found = humps(white.envelopes(top_hz, divisions[:3], edge=0.05), whitened)
        views = [_lines(whitened, "whitened", found["ball"]), _bursts(found, whitened)]
    else:
        views = [_lines(whitened, "whitened")]
    views.append(_unless_beats(_lines(recorded, "as recorded"), whitened))

    defect, reason, evidence = _decide(views)
    several = defect == "unclear"
    if defect == "none" and (doubt := _doubt(views, whitened, values, shaft_hz)):
        defect, reason = "unclear", doubt
    source: SpeedSource = "signal" if refined_hz else "tachometer" if known else "stated"
    return Diagnosis(defect, reason, shaft_hz * 60, source, evidence, several=several)


def _decide(views: list[Evidence]) -> tuple[Defect, str, Evidence]:
    best, second, *_ = ranked = sorted(views, key=lambda each: each.standing, reverse=True)
    seconded = second.part == best.part and second.standing >= _SECONDED
    if best.standing < 1 and not seconded:
        return "none", "No defect's impacts stand out of the noise.", best
    for other in ranked:
        if other.part != best.part and other.standing >= max(1, best.standing / 2):
            return "unclear", _both(best.part, other.part), best
    return best.part, f"{PART_NAMES[best.part].capitalize()} defect: {best.describe()}.", best


def _both(one: Part, other: Part) -> str:
    return f"There are signs of both the {PART_NAMES[one]} and the {PART_NAMES[other]}."


def _obstacle(values: Array, rate_hz: float, shaft_hz: float, orders: Orders) -> str | None:
    turns = len(values) / rate_hz * shaft_hz
    if turns < MIN_TURNS:
        return f"The record holds {turns:.1f} turns of the shaft, and a diagnosis needs {MIN_TURNS}."
    if rate_hz < (least_hz := 6 * orders.highest * shaft_hz):
        return f"The sample rate is too low for a diagnosis, which needs {least_hz:.0f} Hz at the very least."
    if np.ptp(values) == 0:
        return "The signal is constant, so there is nothing to diagnose."
    return None


def _lines(combs: Combs, view: View, *others: Family) -> Evidence:
    families = {part: combs.best(part) for part in PARTS}
    leader = max((families[part] for part in PARTS[:3]), key=lambda family: family.score)
    cage = families["cage"]
    # The outer-race order is itself a harmonic of the cage's.
    least = _NEEDED[view][0]
    if cage.score >= least and (leader.score < _SUSPECT * least or not combs.stands_out_of(leader, cage)):
        leader = cage
    rest = combs.without(leader)
    rivals = [rest.best(part) for part in PARTS[:3] if part != leader.part]
    rivals += [family for family in others if family.part != leader.part]
    clutter = max(float(np.quantile(rest.decoys()[1], 0.8)), combs.mirrored(leader))
    return _evidence(leader, rivals, clutter, view, combs)


def _unless_beats(evidence: Evidence, whitened: Combs) -> Evidence:
    """Holds back a family that the tones left in the record could have made by beating with each other.

    A pair makes one line, not a row of harmonics. A motor's tones make a row at nearly a whole order,
    though without the cage's sidebands. And real impacts leave some trace after whitening.
    """
    motor = abs(evidence.order - round(evidence.order)) < _MOTOR_ORDERS and evidence.part != "cage"
    if evidence.harmonics < 3 or (motor and not (evidence.part == "ball" and evidence.has_sidebands)):
        return replace(evidence, needed=max(evidence.needed, 2 * evidence.score))
    if whitened.best(evidence.part).score < _TRACE:
        return replace(evidence, needed=1.5 * evidence.needed)
    return evidence


def _bursts(found: dict[Part, Family], lines: Combs) -> Evidence:
    """Lines count for half against a hump, as it takes twice the score to believe them."""
    races = [replace(line, score=line.score / 2) for line in (lines.best("outer"), lines.best("inner"))]
    return _evidence(found["ball"], [found["outer"], found["inner"], *races], 0.0, "bursts", lines)


def _evidence(leader: Family, rivals: list[Family], clutter: float, view: View, combs: Combs) -> Evidence:
    least, factor, margin = _NEEDED[view]
    slipped = abs(leader.order / combs.orders[leader.part] - 1) > USUAL_SLIP
    if leader.part in ("outer", "inner"):
        least = max(least, _MIN_FOR_A_RACE)
    elif leader.part == "ball" and slipped and not combs.speed_known:
        # The ball's order lies among the races' lines and sidebands, so a wrong speed lands there first.
        least *= 2
    rival = max(rivals, key=lambda family: family.score)
    spacing = sideband_spacing(leader.part, combs.orders)

    def heights_db(orders: Array) -> list[float]:
        around = np.arange(-HUMP_ORDERS / 2, HUMP_ORDERS / 2, combs.step) if view == "bursts" else 0.0
        ratios = combs.ratio[leader.band, combs.points(orders[:, None] + around)].mean(axis=1)
        return [round(float(10 * np.log10(max(ratio, 1))), 1) for ratio in ratios]

    low_hz, high_hz = combs.envelopes.bands_hz[leader.band]
    return Evidence(
        part=leader.part,
        view=view,
        score=leader.score,
        needed=max(least, factor * max(rival.score, clutter) + margin),
        order=leader.order,
        band_hz=(float(low_hz), float(high_hz)),
        harmonics_db=heights_db(leader.order * HARMONICS.astype(float)),
        sidebands_db=heights_db(leader.order + np.array([-spacing, spacing])) if spacing else [],
        spectrum=combs.envelopes.depth[leader.band].copy(),
        step=combs.step,
        rival=rival.part if rival.score >= max(clutter, _SUSPECT * least) else None,
    )


def _doubt(views: list[Evidence], whitened: Combs, values: Array, shaft_hz: float) -> str | None:
    """Why a bearing in which no defect can be named is still not to be called sound."""
    for evidence in views:
        if evidence.score >= _SUSPECT * _NEEDED[evidence.view][0]:
            if evidence.rival:
                return _both(evidence.part, evidence.rival)
            name = PART_NAMES[evidence.part]
            return f"There are signs of the {name}, too weak to be sure of: {evidence.describe()}."
    decoy_orders, decoy_scores = whitened.decoys()
    if decoy_scores.max() >= _NEEDED["whitened"][0]:
        return (
            f"Something strikes at order {decoy_orders[decoy_scores.argmax()]:.3f}, which fits no part of "
            "this bearing. Check the speed and the geometry."
        )
    centred = (values - values.mean()) / values.std()
    if (kurtosis := float(np.mean(np.square(centred**2)))) > _IMPULSIVE_KURTOSIS:
        return f"There are impacts (kurtosis {kurtosis:.1f}) that keep to no defect's rate, as dirt's do."
    if whitened.tallest("cage") > _SWELL:
        return "The vibration swells once a turn of the cage, as it does with a flawed cage or one odd ball."
    for part in PARTS[:3]:
        line_hz, tolerance_hz = np.array([whitened.orders[part] * shaft_hz]), 2 * whitened.envelopes.step_hz
        if near_shaft(line_hz, shaft_hz, tolerance_hz)[0] or near_mains(line_hz, tolerance_hz, 2)[0]:
            return f"A defect of the {PART_NAMES[part]} would be hidden by a shaft or mains line."
    return None
