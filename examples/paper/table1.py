"""The paper's Table 1: regression after smoothing by babf and by css, as mean squared errors against the truth.

As there, one set of 30 random-grid curves is split at random into 20 and 10. Each replicate has fresh response noise.
"""

import sys

import numpy as np
import pandas as pd

import bfda

REPLICATES = int(sys.argv[1]) if len(sys.argv) > 1 else 100
PAPER = {"babf": [0.311, 0.497, 0.417, 0.464], "css": [0.388, 0.677, 1.190, 1.354]}

# The curves are drawn on a fine grid, so that their true values are known wherever the responses need them.
random = np.random.default_rng(1)
fine = bfda.simulate(n=30, p=39 * 25 + 1)
names = np.arange(1, 31).astype(str)
observed = fine.data.groupby("curve").sample(40, random_state=1)
grid, true_curves = fine.grid[::25], fine.truth["z"].to_numpy().reshape(30, -1)[:, ::25]
true_scalar = pd.Series(np.trapezoid(true_curves * grid**2, grid), index=names)
true_functional = pd.DataFrame(true_curves * grid**2, index=names, columns=grid)
fits = {"babf": bfda.fit(observed, method="babf", grid=grid), "css": bfda.fit(observed, method="css", grid=grid)}

errors: dict[str, list[list[float]]] = {method: [] for method in fits}
for _ in range(REPLICATES):
    training = np.isin(names, random.choice(names, 20, replace=False))
    for method, fit in fits.items():
        row = []
        for truth in (true_scalar, true_functional):
            noisy = truth + np.random.default_rng(len(errors[method])).normal(size=truth.shape)
            fitted = bfda.regress(noisy[training], fit).fitted["mean"].to_numpy().reshape(truth.shape)
            squares = (fitted - truth.to_numpy()) ** 2
            row += [squares[training].mean(), squares[~training].mean()]
        errors[method].append(row)

print(
    "| Smoother | Scalar, fitted | Scalar, predicted | Functional, fitted | Functional, predicted |\n"
    + "| --- " * 5
    + "|"
)
for method, rows in errors.items():
    cells = [
        f"{ours:.3f} (paper: {theirs:.3f})" for ours, theirs in zip(np.mean(rows, axis=0), PAPER[method], strict=True)
    ]
    print(f"| {method} | {' | '.join(cells)} |")
