"""Smooths long curves by celerite2 (Foreman-Mackey, 2018), each by itself, under one kernel that is fitted to all."""

import time

import celerite2
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from zoo_tools import Array

MOST_FITTED_POINTS = 100_000  # the parameters are estimated on no more, as bfda's are


def smooth(data: pd.DataFrame) -> tuple[Array, float]:
    """The posterior means under a damped oscillator with the most likely parameters, and the CPU seconds they took."""
    start, scale = time.process_time(), data["y"].std()
    gap = float(data.groupby("curve")["t"].diff().median())
    curves = [
        (own["t"].to_numpy() / gap, (own["y"] - own["y"].mean()).to_numpy() / scale, own["y"].mean())
        for _, own in data.groupby("curve", sort=False)
    ]

    def process(logs: Array, t: Array) -> celerite2.GaussianProcess:
        sigma, period, quality, noise = np.exp(logs)
        return celerite2.GaussianProcess(celerite2.terms.SHOTerm(sigma=sigma, rho=period, Q=quality), t=t, yerr=noise)

    def loss(logs: Array) -> float:
        length = max(2000, MOST_FITTED_POINTS // len(curves))
        some = curves[: max(1, MOST_FITTED_POINTS // length)]
        return -float(np.mean([process(logs, t[:length]).log_likelihood(y[:length]) for t, y, _ in some])) / length

    logs = minimize(loss, np.log([1, 50, 0.7, 0.3]), method="L-BFGS-B", bounds=[(-7, 9)] * 4).x
    means = [level + scale * process(logs, t).predict(y) for t, y, level in curves]
    return np.concatenate(means), time.process_time() - start
