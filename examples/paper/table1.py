"""The paper's Table 1: regression after smoothing by babf and by css, as mean squared errors against the truth.

As there, 30 random-grid curves are split at random into 20 and 10, and each replicate has fresh response noise.
The paper uses one set of curves. The errors depend much on that draw, so every fifth replicate here has a new set.
"""

import sys

import numpy as np
import pandas as pd

import bfda

REPLICATES = int(sys.argv[1]) if len(sys.argv) > 1 else 100
PAPER = {"babf": [0.311, 0.497, 0.417, 0.464], "css": [0.388, 0.677, 1.190, 1.354]}
NAMES = np.arange(1, 31).astype(str)


def smoothed_set(seed: int) -> tuple[dict[str, bfda.Fit], list[pd.Series | pd.DataFrame]]:
    """The fits, and the true responses. The curves are drawn on a fine grid, so that their values are known."""
    fine = bfda.simulate(n=30, p=39 * 25 + 1, seed=seed)
    observed = fine.data.groupby("curve").sample(40, random_state=seed)
    grid = fine.grid[::25]
    effects = fine.truth["z"].to_numpy().reshape(30, -1)[:, ::25] * grid**2
    fits = {"babf": bfda.fit(observed, method="babf", grid=grid), "css": bfda.fit(observed, method="css", grid=grid)}
    return fits, [pd.Series(np.trapezoid(effects, grid), index=NAMES), pd.DataFrame(effects, index=NAMES, columns=grid)]


random = np.random.default_rng(1)
errors: dict[str, list[float]] = {method: [] for method in PAPER}
for replicate in range(REPLICATES):
    if replicate % 5 == 0:
        fits, truths = smoothed_set(replicate + 1)
    training = np.isin(NAMES, random.choice(NAMES, 20, replace=False))
    for truth in truths:
        noisy = truth + random.normal(size=truth.shape)
        for method, fit in fits.items():
            fitted = bfda.regress(noisy[training], fit).fitted["mean"].to_numpy().reshape(truth.shape)
            squares = (fitted - truth.to_numpy()) ** 2
            errors[method] += [squares[training].mean(), squares[~training].mean()]

print(
    "| Smoother | Scalar, fitted | Scalar, predicted | Functional, fitted | Functional, predicted |\n"
    + "| --- " * 5
    + "|"
)
for method, values in errors.items():
    means = np.reshape(values, (-1, 4)).mean(axis=0)
    cells = [f"{ours:.3f} (paper: {theirs:.3f})" for ours, theirs in zip(means, PAPER[method], strict=True)]
    print(f"| {method} | {' | '.join(cells)} |")
