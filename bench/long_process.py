"""Long curves from known Gaussian processes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rng = np.random.Generator


def once_smooth(times: Array) -> Array:
    """Matern's covariance with a smoothness of 1.5 and a range of 0.08."""
    scaled = np.sqrt(3) * np.abs(np.subtract.outer(times, times)) / 0.08
    return np.asarray((1 + scaled) * np.exp(-scaled))


def walk(times: Array) -> Array:
    return np.asarray(np.exp(-np.abs(np.subtract.outer(times, times)) / 0.2))


def with_ripples(times: Array) -> Array:
    """Twelve fast patterns that lie under the noise in any one curve."""
    ripples = np.sin(np.outer(1 + times, np.linspace(150, 260, 12)) * times[:, None])
    return np.asarray(once_smooth(times) + 0.004 * ripples @ ripples.T)


def peaks(times: Array) -> Array:
    shapes = np.exp(-((np.subtract.outer(times, [0.1, 0.13, 0.3, 0.52, 0.7, 0.71, 0.9]) / 0.004) ** 2))
    return np.asarray(0.1 * once_smooth(times / 5) + 4 * shapes @ shapes.T)


def everything(_rng: Rng, shape: tuple[int, ...]) -> Mask:
    return np.ones(shape, bool)


def holes(rng: Rng, shape: tuple[int, ...]) -> Mask:
    """A tenth of the points is missing, and one stretch of a twentieth."""
    since_gap = np.arange(shape[1]) - rng.integers(0, int(0.95 * shape[1]), (shape[0], 1))
    return np.asarray((rng.random(shape) > 0.1) & ((since_gap < 0) | (since_gap >= shape[1] // 20)))


def late_and_early(rng: Rng, shape: tuple[int, ...]) -> Mask:
    share = np.linspace(0, 1, shape[1])
    return np.asarray((share > rng.uniform(-0.2, 0.3, (shape[0], 1))) & (share < rng.uniform(0.7, 1.2, (shape[0], 1))))


def alike(_rng: Rng, shape: tuple[int, ...]) -> Array:
    return np.ones(shape)


def spikes(rng: Rng, shape: tuple[int, ...]) -> Array:
    return np.asarray(rng.choice([1.0, 15.0], shape, p=[0.99, 0.01]))


def loud_curves(rng: Rng, shape: tuple[int, ...]) -> Array:
    return rng.lognormal(0, 0.8, (shape[0], 1))


@dataclass(frozen=True)
class Setting:
    curves: int
    points: int
    kernel: Callable[[Array], Array] = once_smooth
    seen: Callable[[Rng, tuple[int, ...]], Mask] = holes
    sd: float = 0.3
    factors: Callable[[Rng, tuple[int, ...]], Array] = alike  # on each point's sd
    own_times: int = 0  # if positive, each curve is seen at so many random times instead


SETTINGS = {
    "complete": Setting(2000, 1440, seen=everything),
    "holes": Setting(2000, 1440),
    "irregular": Setting(2000, 1440, own_times=500),
    "spikes": Setting(2000, 1440, factors=spikes),
    "loud-curves": Setting(2000, 1440, factors=loud_curves),
    "late-and-early": Setting(300, 600, seen=late_and_early),
    "few-and-precise": Setting(40, 120, sd=0.05),
    "random-walk": Setting(100, 400, walk, sd=0.15),
    "ripples": Setting(1000, 256, with_ripples),
    "peaks": Setting(40, 600, peaks),
}


def mean(times: Array) -> Array:
    return 5 + 1.5 * np.sin(2 * np.pi * times)


def draw(setting: Setting, seed: int = 1) -> pd.DataFrame:
    """A row per point of the grid, or of a curve's own times: curve, t, y, the true value z, and whether it is seen."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, setting.points)
    covariance = setting.kernel(grid) + 1e-9 * np.eye(setting.points)
    values = rng.multivariate_normal(mean(grid), covariance, setting.curves, method="cholesky")
    times, seen = np.broadcast_to(grid, values.shape), setting.seen(rng, values.shape)
    if setting.own_times:
        times = np.sort(rng.random((setting.curves, setting.own_times)))
        values = np.array([np.interp(own, grid, curve) for own, curve in zip(times, values, strict=True)])
        seen = everything(rng, values.shape)
    noisy = rng.normal(values, setting.sd * setting.factors(rng, values.shape))
    curves = np.repeat(np.arange(1, setting.curves + 1), values.shape[1])
    columns = {"t": times.round(9), "y": noisy.round(6), "z": values, "seen": seen}
    return pd.DataFrame({"curve": curves} | {name: column.ravel() for name, column in columns.items()})
