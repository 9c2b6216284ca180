"""The paper's six worked examples, with its options and with our defaults. Writes worked-examples.png."""

from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np

import bfda

EXAMPLES: list[tuple[Literal["common", "sparse", "random"], bool, float]] = [
    # design, nonstationary, and the paper's ws
    ("common", False, 1),
    ("sparse", False, 0.1),
    ("random", False, 1),
    ("common", True, 0.01),
    ("sparse", True, 0.01),
    ("random", True, 0.05),
]

figure, axes = plt.subplots(3, len(EXAMPLES), figsize=(20, 9), layout="constrained")
print("| Example | Options | RMSE | Coverage |\n| --- | --- | --- | --- |")
for (design, nonstationary, spread), (curves, mean, covariance) in zip(EXAMPLES, axes.T, strict=True):
    title = f"{'non' if nonstationary else ''}stationary, {design}"
    simulation = bfda.simulate(design, nonstationary=nonstationary)
    papers: dict[str, Any] = {
        "prior": "toolbox",
        "method": "babf" if design == "random" else "bhm",
        "kernel": "empirical" if nonstationary else "matern",
        "scale_prior_spread": spread,
    }
    fits = {
        name: bfda.fit(simulation.data, grid=simulation.grid, **options)
        for name, options in [("paper", papers), ("defaults", {})]
    }
    truth = simulation.truth["z"]
    for name, fit in fits.items():
        error = np.sqrt(np.mean((fit.fitted["mean"] - truth) ** 2))
        print(
            f"| {title} | {name} | {error:.3f} | {truth.between(fit.fitted['lower'], fit.fitted['upper']).mean():.3f} |"
        )

    fit = fits["paper"]
    fit.plot(["1", "2"], curves).set_title(title)
    for name in ("1", "2"):
        curves.plot("t", "z", "k--", data=simulation.truth[simulation.truth["curve"] == name], linewidth=1)
    mean.fill_between(fit.grid, fit.mean_band.lower, fit.mean_band.upper, alpha=0.2)
    mean.plot(fit.grid, fit.mean_band.mean, "-", fit.grid, simulation.mean, "k--")
    mean.set_title("mean, and the truth dashed")
    figure.colorbar(covariance.pcolormesh(fit.grid, fit.grid, fit.covariance_band.mean))
    covariance.set_title("covariance")
figure.savefig("worked-examples.png", dpi=80)
