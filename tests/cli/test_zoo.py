"""A small fixed part of the zoo, scored as `bench/zoo.py` scores the whole."""

from pathlib import Path

import numpy as np
import pandas as pd
import zoo
from common import interval_score
from program import coverage, fit, rms

KINDS = ("oral_dose", "logistic_growth", "gait")


def test_the_interval_score_charges_for_width_and_for_misses():
    band = pd.DataFrame({"lower": [0, 0, 0], "upper": [1, 1, 1]})
    assert np.isclose(interval_score(band, [0.5, 1.3, -0.3]), 1 + 40 * 0.2)


def test_the_defaults_keep_their_scores():
    rows = []
    for case in zoo.all_cases():
        if case.part == "tuning" and case.generator.name in KINDS and case.curves == 30:
            truth = zoo.write_case(case, 0, Path())["z"]
            fitted = fit("data.csv", *zoo.FIT_FLAGS)
            raw = rms(fitted["y"] - truth)
            rows.append(
                [coverage(fitted, truth), rms(fitted["mean"] - truth) / raw, interval_score(fitted, truth) / raw]
            )
    covered, errors, scores = np.transpose(rows)
    assert len(rows) == 11
    assert 0.92 < covered.mean() < 0.97
    assert (covered < zoo.POOR_COVERAGE).sum() <= 1  # noise that grows with time can pass for detail
    assert np.exp(np.log(errors).mean()) < 0.48
    assert np.exp(np.log(scores).mean()) < 2.6
