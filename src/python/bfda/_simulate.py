"""The paper's simulations."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from ._native import configured, core
from ._tables import Floats, numbers, observations


@dataclass(frozen=True)
class Simulation:
    """`data` has the columns curve, t, y and `truth` curve, t, z. The true mean and covariance are on `grid`."""

    data: pd.DataFrame
    truth: pd.DataFrame
    grid: Floats
    mean: Floats
    covariance: Floats


def simulate(
    design: Literal["common", "sparse", "random"] = "common",
    n: int = 30,
    p: int = 40,
    *,
    nonstationary: bool = False,
    snr: float = 2.0,
    seed: int = 1,
    **options: Any,
) -> Simulation:
    """Draws `n` curves of `p` points. Further options are sd, rho, nu, warp, keep, domain and grid."""
    if "grid" in options:
        options["grid"] = numbers(options["grid"], "grid")
        options.setdefault("domain", options["grid"][[0, -1]])
    if "domain" in options:
        options["domain"] = core.Interval(*options["domain"])
    options |= {"design": design, "n": n, "p": p, "nonstationary": nonstationary, "snr": snr, "seed": seed}
    curves, truth, grid, mean, covariance = core.simulate(configured(core.SimulateOptions(), options))
    data = pd.DataFrame(observations(curves))
    return Simulation(data, data[["curve", "t"]].assign(z=truth), grid, mean, covariance.reshape(len(grid), -1))
