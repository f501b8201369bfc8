"""The steps of a torsion test."""

import math
from collections.abc import Callable, Sequence
from itertools import count

from analysis import units
from protocols.station import BenchFaultError, Station
from protocols.torsion.recipe import Torsion
from protocols.torsion.twist import End, Twister, top_torque_nm

SETTLE_S = 0.3
"""Recorded after the stop, to show that a loss of load lasts."""
DIAL_MARGIN = 1.1
"""A typed torque above this share of the machine's limit is more likely a slip than a reading."""


def run(station: Station, recipe: Torsion) -> None:
    if station.by_hand:
        _read_dials(station)
        return
    if (recipe.required_torque_nm or 0.0) > (most_nm := top_torque_nm(station, recipe)):
        short = f"The test ends at {most_nm:.4g} N·m, below the required {recipe.required_torque_nm:.4g} N·m"
        station.note("warning", text=f"{short}, so no specimen can pass it.")
    station.confirm("Specimen fitted and guard closed?")
    station.step("Taring")
    if abs(offset_nm := station.tare("torque")) > recipe.max_tare_nm:
        raise BenchFaultError(
            f"torque reads {offset_nm:.1f} N·m at rest. Unload the specimen, or zero the amplifier"
        )
    _require_room(station, recipe, offset_nm)
    station.tare("angle", seconds=0.05)
    with station.recording("torque", "angle"):
        twister = Twister(station, recipe, offset_nm)
        end = _cycles(station, twister, recipe) or _proof(station, twister, recipe)
        if end is None and recipe.to_failure:
            end = twister.load_to(twister.max_torque_nm, "Twisting")
        station.wait(SETTLE_S)
        twister.check_sign(torque_nm := twister.torque_nm)
        station.note("end", cause=end or "done")
        if torque_nm > recipe.preload_nm:
            station.measured()
            if station.offer(f"{torque_nm:.0f} N·m remain. Unload the specimen?"):
                twister.unload_to(0.0, "Unloading")
            else:
                station.note("left_loaded", torque_nm=twister.torque_nm)


def _require_room(station: Station, recipe: Torsion, tare_nm: float) -> None:
    """The limit still sees the tare. A required torque that was out of reach anyway has been warned of."""
    required_nm = recipe.required_torque_nm or 0.0
    target_nm = max(recipe.held_nm, required_nm if required_nm <= top_torque_nm(station, recipe) else 0.0)
    if target_nm > (most_nm := top_torque_nm(station, recipe, tare_nm)):
        raise BenchFaultError(
            f"torque reads {tare_nm:.1f} N·m at rest, which leaves {most_nm:.4g} N·m below its limit, and "
            f"the test needs {target_nm:.4g} N·m. Zero the amplifier, or raise the limit"
        )


def _cycles(station: Station, twister: Twister, recipe: Torsion) -> End | None:
    """Returns what cut the test short, if anything did."""
    if cycles := recipe.cycles:
        for number in range(1, cycles.count + 1):
            step, began_s = f"Cycle {number} of {cycles.count}", station.elapsed_s
            if (end := twister.load_to(cycles.torque_nm, step)) != "torque":
                return end
            twister.unload_to(cycles.low_torque_nm, step)
            station.note("cycle", number=number, began_s=began_s)
    return None


def _proof(station: Station, twister: Twister, recipe: Torsion) -> End | None:
    if proof := recipe.proof:
        if (end := twister.load_to(1.015 * proof.torque_nm, "Loading to the proof torque")) != "torque":
            return end
        began_s = station.elapsed_s
        end = twister.hold(proof.torque_nm, proof.hold_s, "Holding the proof torque")
        station.note("proof", began_s=began_s, held=end == "torque")
        return None if end == "torque" else end
    return None


def _read_dials(station: Station) -> None:
    """Each pair of readings is on disk before the next is asked for."""
    station.step("Reading the dials")
    limit = f"{_dial_limit(station):.4g} {units.pretty(station.machine.dial_unit)}"
    station.confirm(f"Specimen fitted, both dials at zero? You drive the machine: stay below {limit}.")
    angle_deg, dial, typed = None, station.machine.dial_unit, []
    for number in count(1):
        angle = station.ask_number(f"angle_{number}", f"Angle {number} (empty when the test is over)", "deg")
        if angle is None:
            break
        torque = _ask_torque(station, f"torque_{number}", f"Torque at {angle:g}° (empty to drop this angle)")
        if torque is not None:
            angle_deg = angle
            station.enter(angle=angle, torque=torque)
            typed.append({"angle": angle, "torque": units.convert(torque, "N*m", dial)})
            station.show("dials", readings=typed, unit=dial)
    broke = station.ask_yes_no("broke", "Did the specimen break?")
    pointer = _ask_torque(station, "peak_torque", "Highest torque, from the drag pointer (empty if none)")
    if angle_deg is not None and pointer is not None:
        station.enter(angle=angle_deg, torque=pointer)
        station.note("drag_pointer")
    station.note("end", cause="break" if broke else "done")


def _dial_limit(station: Station) -> float:
    return units.convert(station.limit("torque") or math.inf, "N*m", station.machine.dial_unit)


def _ask_torque(station: Station, key: str, question: str) -> float | None:
    """In N·m. What the machine cannot have reached must be typed a second time."""
    dial, most = station.machine.dial_unit, _dial_limit(station)
    value = station.ask_number(key, question, dial)
    if value is not None and abs(value) > DIAL_MARGIN * most:
        doubt = f"{value:g} is beyond the machine's limit of {most:.4g} {units.pretty(dial)}"
        value = station.ask_number(f"{key}_again", f"{doubt}. Type it again", dial)
        if value is None:
            raise BenchFaultError(f"{key}: {doubt}, and was not typed again")
    return None if value is None else float(units.convert(value, dial, "N*m"))


def apply_loads(
    station: Station, loads: Sequence[float], speed_rpm: float, measure: Callable[[], None]
) -> None:
    station.tare("angle", seconds=0.05)
    recipe = Torsion(protocol="torsion", speed_rpm=speed_rpm, creep_rpm=speed_rpm / 2)
    twister, last = Twister(station, recipe), 0.0
    for load in loads:
        step = f"{'Down' if load < last else 'Up'} to {load:g} N·m"
        if load < last:
            twister.unload_to(load, step)
        elif load > last and twister.load_to(load, step) != "torque":
            raise BenchFaultError(f"the part in the grips gave way before {load:g} N·m. Fit a stronger one")
        station.wait(SETTLE_S)
        measure()
        last = load
    if last:
        twister.unload_to(0.0, "Unloading")
