"""Studies whose noise is not independent and normal, after those on which users saw the defaults go wrong."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from zoo_shapes import spectrum
from zoo_tools import Array, Curve, Generator, Rng, around, bump, sigmoid, surge, wiggle


@dataclass(frozen=True)
class Study:
    generator: Generator
    curves: int
    times: Callable[[Rng], Array]  # of one curve
    measure: Callable[[Rng, Array], Array]  # its values, given its truth


def autoregressive(rng: Rng, correlation: float, count: int) -> Array:
    """Stationary, with unit variance."""
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return np.asarray(np.linalg.cholesky(correlation**lags) @ rng.standard_normal(count))


def well(rng: Rng) -> Curve:
    """An optical density by hours. Three wells in ten are blank."""
    blank, capacity = rng.normal(0.09, 0.005), (rng.random() > 0.3) * around(rng, 0.45, 0.45)
    middle, width = rng.normal(9, 1.3), around(rng, 0.9, 0.25)
    return lambda t: blank + capacity * sigmoid(t, middle, width)


def plate_reader(rng: Rng, truth: Array) -> Array:
    """Dense cultures scatter light unsteadily, and the reader gives three decimals."""
    growth = truth - truth[0]
    unsteady = around(rng, 0.025, 0.4) * growth * (growth / max(growth[-1], 1e-9)) ** 3
    return np.asarray(truth + (5e-4 + unsteady) * autoregressive(rng, 0.45, len(truth))).round(3)


def titre(rng: Rng) -> Curve:
    """An antibody's level by days since a vaccine."""
    size, onset, fall = around(rng, 200, 0.8), rng.normal(6, 1.5), around(rng, 130, 0.3)
    return lambda t: size * (0.04 + surge(t, onset, 7, fall))


def pupil(rng: Rng) -> Curve:
    """A diameter in mm, by seconds."""
    rest, response, own = rng.normal(4, 0.5), around(rng, 0.5, 0.3), wiggle(rng, 0.06, 1)
    return lambda t: rest + response * bump(t, 2.4, 0.8) + own(t)


def eye_tracker(rng: Rng, truth: Array) -> Array:
    """A blink is a run of zeros, with a half-closed sample to either side."""
    openness = np.ones(len(truth))
    for first in rng.integers(5, len(truth) - 15, rng.poisson(1)):
        end = first + rng.integers(3, 8)
        openness[[first - 1, end]] *= 0.5
        openness[first:end] = 0
    return np.asarray(openness * rng.normal(truth, 0.04))


def evenly(generator: Generator, points: int) -> Callable[[Rng], Array]:
    return lambda _: np.linspace(generator.start, generator.end, points)


WELL, TITRE, PUPIL = Generator("well", 0, 24, well), Generator("titre", 0, 370, titre), Generator("pupil", 0, 5, pupil)
VISITS = np.array([5, 10, 20, 30, 60, 120, 240, 360])

STUDIES = {
    "plate": Study(WELL, 96, evenly(WELL, 121), plate_reader),
    "positive": Study(
        TITRE,
        60,
        lambda rng: VISITS + rng.uniform(-2, 2, len(VISITS)),
        lambda rng, z: z * rng.lognormal(0, 0.15, len(z)),
    ),
    "filtered": Study(PUPIL, 40, evenly(PUPIL, 150), lambda rng, z: z + 0.04 * autoregressive(rng, 0.8, len(z))),
    "blinks": Study(PUPIL, 40, evenly(PUPIL, 150), eye_tracker),
    "calibration": Study(spectrum, 70, evenly(spectrum, 200), lambda rng, z: rng.normal(z, 0.001)),
}
