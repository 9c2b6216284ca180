"""Very long curves, and other studies that are slow to fit. Each gives a table of curve, t, y and the truth z."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit
from zoo_tools import Array, Rng


def table(curves: Iterable[tuple[Array, Array]], rng: Rng, sd: float) -> pd.DataFrame:
    truth = pd.concat([pd.DataFrame({"curve": i + 1, "t": t, "z": z}) for i, (t, z) in enumerate(curves)])
    return truth.assign(y=truth["z"] + rng.normal(0, sd, len(truth))).reset_index(drop=True)


def autoregression(rng: Rng, roots: list[float], points: int) -> Array:
    """Stationary, with a variance of 1."""
    lead = int(10 / (1 - max(roots)))
    response = lfilter([1], np.poly(roots), np.eye(1, lead)[0])
    return np.asarray(
        lfilter([1], np.poly(roots), rng.standard_normal(lead + points))[lead:] / np.linalg.norm(response)
    )


def bumps(t: Array, centres: Array, heights: Array, widths: Array) -> Array:
    total = np.zeros(len(t))
    for centre, height, width in zip(*np.broadcast_arrays(centres, heights, widths), strict=True):
        near = slice(*np.searchsorted(t, [centre - 6 * width, centre + 6 * width]))
        total[near] += height * np.exp(-(((t[near] - centre) / width) ** 2) / 2)
    return total


def shared_peaks(rng: Rng, curves: int = 12, points: int = 100_000) -> pd.DataFrame:
    """Narrow peaks that all curves share, in sizes of their own, on smooth detail. A few points are missing."""
    t = np.arange(points, dtype=float)
    peaks = bumps(t, rng.uniform(0, points, points // 250), rng.lognormal(0, 0.5, points // 250), np.array(8.5))
    whole = [rng.normal(2, 0.4) * peaks + 0.5 * autoregression(rng, [0.97, 0.97], points) for _ in range(curves)]
    return table([(t[seen], z[seen]) for z in whole for seen in [rng.random(points) > 0.03]], rng, 0.3)


def heartbeats(rng: Rng, curves: int = 2, points: int = 20_000) -> pd.DataFrame:
    """Electrocardiograms at 360 Hz, whose beats are not aligned."""
    t = np.arange(points) / 360
    waves = [(-0.2, 0.12, 0.025), (-0.03, -0.1, 0.01), (0, 1, 0.01), (0.03, -0.2, 0.01), (0.25, 0.3, 0.05)]

    def recording() -> Array:
        beats = np.cumsum(rng.normal(0.8, 0.05, points // 250 + 2)) - rng.uniform(0, 0.8)
        beat = sum(bumps(t, beats + lag, np.array(height), np.array(width)) for lag, height, width in waves)
        return np.asarray(beat + 0.1 * np.sin(np.pi / 2 * t + rng.uniform(0, 2 * np.pi)))

    return table([(t, recording()) for _ in range(curves)], rng, 0.05)


def spectra(rng: Rng, curves: int = 3, points: int = 2000) -> pd.DataFrame:
    """Peaks at shared places, each with a height of its own in each curve, on a baseline."""
    t, count = np.arange(points, dtype=float), points // 35
    centres, heights, widths = rng.uniform(0, points, count), rng.lognormal(-1, 0.8, count), rng.uniform(2, 8, count)

    def spectrum() -> Array:
        baseline = rng.normal(0.1, 0.03) + rng.normal(0.1, 0.05) * np.sin(3 * t / points)
        return np.asarray(baseline + bumps(t, centres, heights * rng.lognormal(0, 0.3, count), widths))

    return table([(t, spectrum()) for _ in range(curves)], rng, 0.02)


def random_walks(rng: Rng, curves: int = 4, points: int = 5000) -> pd.DataFrame:
    """With steps as large as the noise."""
    t = np.arange(points, dtype=float)
    return table([(t, 1.5 * autoregression(rng, [0.98], points)) for _ in range(curves)], rng, 0.3)


def own_times(rng: Rng, curves: int = 40, points: int = 3000) -> pd.DataFrame:
    """Random times over lengths that differ, with a smooth factor and one that sets the sizes of half the peaks."""
    fine = np.arange(4 * points, dtype=float)
    centres = rng.uniform(0, len(fine), points // 50)
    halves = [bumps(fine, part, np.array(2.0), np.array(20.0)) for part in np.array_split(centres, 2)]

    def curve() -> tuple[Array, Array]:
        length = rng.uniform(0.5, 1)
        t = np.sort(rng.uniform(0, length * fine[-1], int(length * points)))
        z = halves[0] + rng.normal(1, 0.5) * halves[1] + rng.normal() * fine / len(fine)
        return t, np.interp(t, fine, z + 0.4 * autoregression(rng, [0.97, 0.97], len(fine)))

    return table([curve() for _ in range(curves)], rng, 0.3)


def rhythms(rng: Rng, curves: int = 300, points: int = 2000) -> pd.DataFrame:
    """Rough and quasi-periodic. A tenth of the points are missing, and a twentieth in one gap."""
    t = np.arange(points, dtype=float)

    def curve() -> tuple[Array, Array]:
        rates = 1 / rng.normal(90, 8) + 2e-4 * autoregression(rng, [0.99], points)
        phase = 2 * np.pi * (np.cumsum(rates) + rng.random())
        z = rng.lognormal(0, 0.3) * (np.sin(phase) + np.sin(2 * phase + 1) / 2 + np.sin(3 * phase) / 4)
        seen = (rng.random(points) > 0.1) & (np.abs(t - rng.uniform(0, points)) > points / 40)
        return t[seen], (z + 0.25 * autoregression(rng, [0.95], points))[seen]

    return table([curve() for _ in range(curves)], rng, 0.1)


def floods(rng: Rng, curves: int = 70, points: int = 80) -> pd.DataFrame:
    """A small table that needs many splines: five floods with sharp edges, and no points between them."""

    def curve() -> tuple[Array, Array]:
        t = np.sort(rng.uniform(0, 5, points))
        t = t[np.abs(t % 1 - 0.5) < 0.36]
        rise, fall = (t % 1 - rng.normal(0.3, 0.025)) / 0.03, (t % 1 - rng.normal(0.72, 0.025)) / 0.025
        return t, rng.normal(2, 0.3) * (expit(rise) - expit(fall))

    return table([curve() for _ in range(curves)], rng, 0.1)


KINDS: dict[str, Callable[..., pd.DataFrame]] = {
    kind.__name__: kind for kind in (shared_peaks, heartbeats, spectra, random_walks, own_times, rhythms, floods)
}
