"""What a gear test does, and what passes."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, field_validator, model_validator

from analysis.gear.life import FatigueCurve, Rating
from analysis.gear.outlook import StageRating
from analysis.gear.severity import MachineGroup
from analysis.gear.suspects import MIN_TURNS
from analysis.gear.train import Train
from drivers.roles import Settings
from protocols.procedure import Needs, Recipe


class Point(Settings):
    speed_rpm: float = Field(gt=0)
    """Of the first shaft."""
    load_nm: float = Field(default=0.0, ge=0)
    """The brake's torque."""


class RunUp(Settings):
    from_rpm: float = Field(gt=0)
    to_rpm: float = Field(gt=0)
    duration_s: float = Field(ge=1, le=3600)
    load_nm: float = Field(default=0.0, ge=0)


class Endurance(Point):
    duration_hours: float = Field(gt=0)
    """Of the whole campaign. Running the same sample again carries on where it stopped."""
    survey_every_s: float = Field(gt=0)


class StageLife(Settings):
    """One stage's contact-fatigue rating, from its design calculation."""

    stage: int = Field(default=1, ge=1)
    accelerometer: str | None = None
    """The one whose calibration is used; by default the first."""
    at_load_nm: float = Field(gt=0)
    """The brake torque for which the next two hold."""
    contact_stress_mpa: float = Field(ge=1, le=1e4)
    """Without any dynamic load."""
    tooth_load_n: float = Field(gt=0)
    endurance_mpa: float = Field(ge=1, le=1e4)
    endurance_error_percent: float = Field(default=5.0, ge=0, lt=90)
    exponent: float = Field(default=6.0, ge=1, le=30)
    base_cycles: float = Field(default=5e7, ge=1)

    def rated(self, channel: str, newtons_per_m_s2: float, error_percent: float) -> StageRating:
        curve = FatigueCurve(self.endurance_mpa, self.exponent, self.base_cycles)
        errors = error_percent / 100, self.endurance_error_percent / 100
        rating = Rating(curve, self.contact_stress_mpa, self.tooth_load_n, newtons_per_m_s2, *errors)
        return StageRating(channel, self.at_load_nm, rating)


class GearTest(Recipe):
    teeth: str
    """The stages from the tachometer's shaft on, driver first, such as "32:96,48:80"."""
    accelerometers: tuple[str, ...] = Field(default=("vibration_in", "vibration_out"), min_length=1)
    tachometer: str = "tach"
    index: dict[str, int] = Field(default_factory=dict)
    """Channels with one pulse a turn, each with its shaft's number from 1. They fix the tooth numbers."""
    unbroken_count: bool | None = None
    """Record the tachometer throughout, which fixes tooth numbers within one run. By default it is,
    if there is neither an index nor an endurance."""
    temperature: str | None = None
    """The oil temperature's channel."""

    settle_s: float = Field(default=2.0, ge=0)
    survey_s: float = Field(default=5.0, gt=0, le=3600)
    steps: tuple[Point, ...] = ()
    run_up: RunUp | None = None
    endurance: Endurance | None = None

    reject_suspect_teeth: bool = True
    reject_change: bool = False
    """Fail a gearbox that has changed since its first survey at the same speed and load."""
    max_velocity_mm_s: float | None = Field(default=None, gt=0)
    """RMS from 10 to 1000 Hz, in every survey."""
    min_left_hours: float | None = Field(default=None, gt=0)
    """The life that the weakest tooth must have left."""
    machine_group: MachineGroup = "2-rigid"
    """For the indicative zone of ISO 20816-3."""
    life: tuple[StageLife, ...] = ()

    @field_validator("teeth")
    @classmethod
    def _readable(cls, teeth: str) -> str:
        return str(Train.parse(teeth))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        train = self.train
        if not self.points:
            raise ValueError("There is nothing to survey. Add [[steps]] or [endurance]")
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("accelerometers, tachometer and index must name different channels")
        if not all(1 <= shaft <= len(train.shafts) for shaft in self.index.values()):
            raise ValueError(f"index must give each channel a shaft from 1 to {len(train.shafts)}")
        if len({life.stage for life in self.life if life.stage <= len(train.stages)}) < len(self.life):
            raise ValueError(f"each [[life]] needs a stage of its own, from 1 to {len(train.stages)}")
        if any(life.accelerometer not in (None, *self.accelerometers) for life in self.life):
            raise ValueError("life.accelerometer must be one of accelerometers")
        slowest = min(gear.order for gear in train.gears) * min(point.speed_rpm for point in self.points)
        if self.survey_s < (least_s := (MIN_TURNS + 3) * 60 / slowest):
            raise ValueError(
                f"survey is too short for the slowest shaft. Give it {least_s + 0.05:.1f} s or more"
            )
        if self.endurance and self.endurance.survey_every_s < self.survey_s:
            raise ValueError("endurance.survey_every must be at least as long as survey")
        return self

    @property
    def train(self) -> Train:
        return Train.parse(self.teeth)

    @property
    def points(self) -> list[Point]:
        return [*self.steps, *filter(None, [self.endurance])]

    @property
    def channels(self) -> list[str]:
        """Those that must be sampled together."""
        return [*self.accelerometers, self.tachometer, *self.index]

    @property
    def counts(self) -> bool:
        return not (self.index or self.endurance) if self.unbroken_count is None else self.unbroken_count

    def ratings(self, newtons_per_m_s2: Mapping[str, float], error_percent: float) -> dict[int, StageRating]:
        """By stage from 0, for those whose accelerometer has a calibration."""
        return {
            life.stage - 1: life.rated(channel, newtons_per_m_s2[channel], error_percent)
            for life in self.life
            if (channel := life.accelerometer or self.accelerometers[0]) in newtons_per_m_s2
        }


def needs(recipe: GearTest) -> Needs:
    speeds = [point.speed_rpm for point in recipe.points]
    loads = [point.load_nm for point in recipe.points]
    if recipe.run_up:
        speeds += [recipe.run_up.from_rpm, recipe.run_up.to_rpm]
        loads.append(recipe.run_up.load_nm)
    oil = [recipe.temperature] if recipe.temperature else []
    return Needs(
        channels=dict.fromkeys(recipe.channels, "V")
        | dict.fromkeys(recipe.accelerometers, "m/s^2")
        | dict.fromkeys(oil, "degC"),
        speed_rpm=max(speeds),
        load=(max(loads), "N*m") if max(loads) else None,
        reaches={recipe.tachometer: max(speeds)},
        # An endurance runs with nobody beside it.
        limited=(*recipe.accelerometers, *oil) if recipe.endurance else (),
    )
