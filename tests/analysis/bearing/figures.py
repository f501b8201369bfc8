"""Readings made up from their figures, for tests of what is concluded from them."""

import numpy as np

from analysis.bearing.diagnosis import Diagnosis, Evidence
from analysis.bearing.geometry import Orders
from analysis.bearing.levels import BANDS, Level, Levels, Shape
from analysis.bearing.reading import Measurement

ORDERS = Orders(3.585, 5.415, 4.713, 0.398)


def levels(*um_s, error=None, acceleration=0.1):
    bands = {b: None if v is None else Level(v, error) for b, v in zip(BANDS, um_s, strict=True)}
    return Levels(bands, acceleration, (50.0, 10_000.0), np.empty(0), np.empty(0))


def evidence(part="outer", score=1.0, needed=10.0, *, view="whitened", order=3.585, **changes):
    lines = {"band_hz": (2000.0, 4000.0), "harmonics_db": [20.0, 15.0, 9.0, 1.0], "sidebands_db": []}
    return Evidence(part, view, score, needed, order, spectrum=np.empty(0), step=0.01, **lines | changes)


def diagnosis(defect="none", found=None, rpm=1800.0, **changes):
    return Diagnosis(defect, f"It shows {defect}.", rpm, "tachometer", found, **changes)


def shape(crest_factor=3.0, kurtosis=2.9, clipped=False, held=1, missing=0):
    return Shape(crest_factor, kurtosis, clipped, held, missing)


def reading(*um_s, **changes):
    figures = {
        "name": "A1",
        "rpm": 1800.0,
        "rate_hz": 24_000.0,
        "duration_s": 1.0,
        "quantity": "velocity",
        "levels": levels(*(um_s or (10, 10, 10))),
        "shape": shape(),
        "diagnosis": diagnosis(),
    }
    return Measurement(**figures | changes)
