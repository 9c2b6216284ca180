"""The bare command: accurate, converged, and indifferent to units."""

import numpy as np
import pandas as pd
import pytest
from program import QUICK, bfda, coverage, fit, rms, summary, table


def test_the_authors_sets_are_smoothed_as_well_as_by_any_rival(reference):
    best = pd.read_csv(reference / "toolbox/peers.csv").groupby("data")["rmse"].min()
    ratios = []
    for name, rival in best.items():
        fitted = fit(reference / "toolbox" / name / "data.csv", "--write", "csv")
        ratios.append(rms(fitted["mean"] - table(reference / "toolbox" / name / "truth.csv")["z"]) / rival)
        assert summary("out")["diagnostics"]["converged"]
    assert max(ratios) <= 1.01
    assert np.mean(ratios) <= 0.985


@pytest.mark.parametrize("name", ["growth", "pbc_log", "medfly", "cd4"])
def test_held_out_points_are_predicted_as_well_as_by_any_rival(reference, name):
    folder = reference / "real"
    bfda("fit", folder / f"{name}.train.csv", "-o", "out", "--chains", 2, "--draws", 300, "--write", "none")
    bfda("predict", "out", "--at", folder / f"{name}.test.csv", "-o", "held.csv")
    rival = pd.read_csv(folder / "peers.csv").groupby("data")["rmse"].min()[name]
    assert rms(table("held.csv")["mean"] - table(folder / f"{name}.test.csv")["y"]) <= 1.01 * rival


@pytest.mark.parametrize("design", ["sparse", "random"])
@pytest.mark.parametrize(("step", "origin", "gain", "level"), [(365.25, 2451545, 1e-9, 0), (86400, 1.7e9, 1e6, 1e9)])
def test_units_do_not_matter(design, step, origin, gain, level):
    bfda("simulate", "-o", "sim", "--design", design, "--nonstationary", "-n", 20, "-p", 20)
    data = table("sim/data.csv")
    flags = ("--chains", 2, "--draws", 500, "--write", "csv")
    plain = fit(data, *flags)
    other = fit(data.assign(t=data["t"] * step + origin, y=data["y"] * gain + level), *flags)
    deviation = (plain["upper"] - plain["lower"]) / 3.92
    assert rms(((other["mean"] - level) / gain - plain["mean"]) / deviation) < 0.05
    assert rms((other["upper"] - other["lower"]) / gain / 3.92 / deviation - 1) < 0.03


@pytest.mark.parametrize(
    "flags",
    [
        "-n 1",
        "-n 2",
        "-n 5",
        "-n 80 -p 2 --design random",
        "--snr 0.2",
        "--snr 1000",
        "--snr 1e8 --design random -n 10",
        "--nu 0.5 -p 80 -n 10 --snr 4",
    ],
)
def test_small_and_odd_samples_give_sense(flags):
    bfda("simulate", "-o", "sim", *flags.split())
    fitted, truth = fit("sim/data.csv", *QUICK, "--write", "csv"), table("sim/truth.csv")["z"]
    assert rms(fitted["mean"] - truth) < 1.05 * rms(fitted["y"] - truth) + 1e-3
    assert coverage(fitted, truth) > 0.75


def test_three_distant_times_cannot_tell_the_noise_and_the_bands_allow_for_that():
    bfda("simulate", "-o", "sim", "-n", 60, "-p", 3)
    fitted, truth = fit("sim/data.csv", *QUICK, "--write", "csv"), table("sim/truth.csv")["z"]
    noise = summary("out")["noise_variance"]
    assert noise["upper"] > 2 * noise["lower"]
    assert rms(fitted["mean"] - truth) < 1.25 * rms(fitted["y"] - truth)
    assert coverage(fitted, truth) == pytest.approx(0.95, abs=0.04)


def test_a_nonstationary_kernel_is_taken_only_where_the_data_call_for_it():
    for flags, kernel in [((), "matern"), (("--nonstationary",), "nonstationary matern")]:
        bfda("simulate", "-o", "sim", "-n", 100, *flags)
        bfda("fit", "sim/data.csv", "-o", "out", *QUICK, "--write", "none")
        assert summary("out")["prior"]["kernel"] == kernel
