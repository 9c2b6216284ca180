"""Curves whose mean depends on covariates, drawn with NumPy alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
GRID = np.linspace(0, 1, 41)
MEAN = 2 * np.sin(2 * np.pi * GRID)
EFFECTS = {"dose": 0.8 * np.cos(3 * GRID), "arm=treated": 1.5 * np.exp(-(((GRID - 0.6) / 0.2) ** 2)), "idle": 0 * GRID}


@dataclass(frozen=True)
class Study:
    data: pd.DataFrame
    covariates: pd.DataFrame
    curves: Floats  # on the grid, without noise


def draw(seed: int, count: int = 60, points: int = len(GRID)) -> Study:
    """Each curve keeps so many points of the grid. Its own part is a Matern process of smoothness 2.5."""
    rng = np.random.default_rng(seed)
    distance = np.sqrt(5) * np.abs(GRID[:, None] - GRID) / 0.3
    root = np.linalg.cholesky((1 + distance + distance**2 / 3) * np.exp(-distance) + 1e-10 * np.eye(len(GRID)))
    dose, treated, idle = rng.normal(size=count), rng.permutation(count) % 2, rng.normal(size=count)
    curves = MEAN + np.column_stack([dose, treated, idle]) @ np.array(list(EFFECTS.values()))
    curves += rng.normal(size=curves.shape) @ root.T
    rows, columns = np.nonzero(rng.random(curves.shape).argsort(axis=1) < points)
    values = curves[rows, columns] + rng.normal(0, 0.5, len(rows))
    arm = np.where(treated, "treated", "control")
    return Study(
        pd.DataFrame({"curve": rows + 1, "t": GRID[columns], "y": values}),
        pd.DataFrame({"curve": np.arange(1, count + 1), "dose": dose, "arm": arm, "idle": idle}),
        curves,
    )


def holds(band: pd.DataFrame, truth: Floats) -> float:
    """The share of the truth's rows that lie wholly inside their bands."""
    lower, upper = (band[column].to_numpy().reshape(-1, len(GRID)) for column in ("lower", "upper"))
    return float(((lower <= truth) & (truth <= upper)).all(axis=1).mean())
