"""What an efficiency test does, and what passes."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from analysis.models import find
from analysis.models.agreement import check_measurable
from analysis.models.specimen import Specimen
from protocols.procedure import Needs, Recipe

TORQUES = ("torque_in", "torque_out")
SPEED_TOLERANCE = 0.1
"""An induction motor slips, so the measured speed need only be this near to the one asked for."""


class DriveEfficiency(Recipe):
    ratio: float = Field(gt=0)
    """Input speed over output speed, exactly as the teeth give it."""
    speeds_rpm: list[float] = Field(min_length=1)
    """Of the input shaft; negative to turn the other way."""
    brake_steps_nm: list[Annotated[float, Field(gt=0)]] = Field(min_length=1)
    """Loads at each speed. A no-load step goes before them."""
    warm_up_s: float = Field(default=0.0, ge=0)
    """Running at the highest speed and load before the first step."""
    steady_for_s: float = Field(default=3.0, ge=0.1, le=10)
    """A step is steady when torques and speed have held for this long."""
    max_drift_percent: float = Field(default=0.5, gt=0)
    """How far they may drift in that time."""
    settle_timeout_s: float = Field(default=60.0, gt=0)
    """A step that has not settled by then is measured all the same, and marked."""
    measure_s: float = Field(default=5.0, ge=0.1)
    """Averaging time at each step. Make it several turns of the slower shaft."""
    min_efficiency: float | None = Field(default=None, gt=0, le=1)
    """Required at the highest speed and load."""
    max_no_load_torque_nm: float | None = Field(default=None, gt=0)
    """Allowed at the input shaft, at the highest speed."""
    model: dict[str, Any] | None = None
    """`hinge`, `roller-gear` or `worm`, with the transmission's dimensions and their tolerances."""

    @property
    def top_speed_rpm(self) -> float:
        return max(self.speeds_rpm, key=abs)

    @property
    def model_table(self) -> dict[str, Any] | None:
        """With the speed filled in, for a model that needs one."""
        if self.model and "rpm" in find(str(self.model.get("name", ""))).parameters:
            return {"rpm": abs(self.top_speed_rpm), **self.model}
        return self.model

    @model_validator(mode="after")
    def _check(self) -> Self:
        if min(self.speeds_rpm) <= 0 <= max(self.speeds_rpm):
            raise ValueError("speeds must all turn the same way, and none can be zero")
        for name, values in (("speeds", self.speeds_rpm), ("brake_steps", self.brake_steps_nm)):
            if len(set(values)) < len(values):
                raise ValueError(f"{name} holds a value twice: remove one")
        if table := self.model_table:
            check_measurable(table, "mesh_efficiency")
            ratio = Specimen.from_table(table).outcome().results.get("ratio", self.ratio)
            if not math.isclose(ratio, self.ratio, rel_tol=1e-3):
                raise ValueError(f"ratio is {self.ratio:g}, but the model's teeth give {ratio:g}")
        return self


def needs(recipe: DriveEfficiency) -> Needs:
    heaviest = max(recipe.brake_steps_nm)
    return Needs(
        channels={"torque_in": "N*m", "torque_out": "N*m", "speed": ("rpm", "V")},
        speed_rpm=abs(recipe.top_speed_rpm),
        load=(heaviest, "N*m"),
        reaches={"torque_out": heaviest, "torque_in": heaviest / recipe.ratio, "speed": recipe.top_speed_rpm},
        limited=TORQUES,
    )
