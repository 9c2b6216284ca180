"""Curves from a known Gaussian process, so that a fit can be held against the best possible one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]
TIMES = np.linspace(0, 1, 50, endpoint=False)
TYPICAL_SD = 0.4


def twice_smooth(distance: Array) -> Array:
    """Matern's correlation with a smoothness of 2.5 and a range of 0.25."""
    scaled = np.sqrt(5) * np.abs(distance) / 0.25
    return np.asarray((1 + scaled + scaled**2 / 3) * np.exp(-scaled))


@dataclass(frozen=True)
class Setting:
    # Each point's standard deviation over the typical one, given the curves' values.
    noise: Callable[[np.random.Generator, Array], Array | float] = lambda _rng, _z: 1.0
    kernel: Callable[[Array], Array] = twice_smooth
    share_seen: float = 0.8
    flags: tuple[str, ...] = ()


SETTINGS = {
    "plain": Setting(),
    "spikes": Setting(lambda rng, z: rng.choice([1.0, 15.0], z.shape, p=[0.97, 0.03])),
    "loud-curves": Setting(lambda rng, z: rng.lognormal(0, 0.8, (len(z), 1))),
    "fanning": Setting(lambda _rng, _z: np.geomspace(0.15, 3, len(TIMES), endpoint=False)),
    "level": Setting(lambda _rng, z: np.exp(0.6 * (z - 5))),
    "rough": Setting(lambda _rng, _z: 0.125, lambda distance: np.exp(-np.abs(distance) / 0.1)),
    "periodic": Setting(
        kernel=lambda distance: twice_smooth(np.sin(np.pi * distance) / np.pi), share_seen=0.2, flags=("--period", "1")
    ),
}


def draw(name: str, seed: int = 1, curves: int = 100) -> pd.DataFrame:
    """A row per point: curve, t, y, the true value z, the noise's sd, and `best`, z's mean given the true laws."""
    setting, rng = SETTINGS[name], np.random.default_rng(seed)
    mean, kernel = 5 + 1.5 * np.sin(2 * np.pi * TIMES), setting.kernel(np.subtract.outer(TIMES, TIMES))
    values = rng.multivariate_normal(mean, kernel + 1e-9 * np.eye(len(TIMES)), curves, method="cholesky")
    deviations = np.broadcast_to(TYPICAL_SD * setting.noise(rng, values), values.shape)
    tables = []
    for curve, (z, sd) in enumerate(zip(values, deviations, strict=True), start=1):
        seen = np.flatnonzero(rng.random(len(TIMES)) < setting.share_seen)
        y, own = rng.normal(z[seen], sd[seen]), kernel[np.ix_(seen, seen)]
        best = y - sd[seen] ** 2 * np.linalg.solve(own + np.diag(sd[seen] ** 2), y - mean[seen])
        columns = {"curve": curve, "t": TIMES[seen], "y": y, "z": z[seen], "sd": sd[seen], "best": best}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def score(fitted: pd.DataFrame, truth: pd.DataFrame) -> tuple[float, list[float]]:
    """The RMSE over the best possible, and the coverage in the quietest, middle and noisiest third of the points."""
    ratio = np.linalg.norm(fitted["mean"] - truth["z"]) / np.linalg.norm(truth["best"] - truth["z"])
    covered = truth["z"].between(fitted["lower"], fitted["upper"]).to_numpy()
    thirds = np.array_split(np.argsort(truth["sd"].to_numpy(), kind="stable"), 3)
    return float(ratio), [float(covered[third].mean()) for third in thirds]
