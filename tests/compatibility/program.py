"""A user's program, written against release 1.0.

It uses every public name and keyword, so a later release that fails it has broken someone's program. Never adapt it to
a change. It writes into the current folder.
"""

import pickle
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bfda
from bfda import Band, Components, Fit, Regression, Simulation
from bfda.__main__ import main
from bfda.sklearn import Smoother

QUICK = {"chains": 2, "draws": 20, "burnin": 25, "threads": 1}
ARRAYS = Path(__file__).with_name("arrays.npz")


def check_table(table, columns, rows):
    """Later columns may follow these."""
    names = columns.split(",")
    assert (list(table.columns[: len(names)]), len(table)) == (names, rows), table
    if "lower" in names:
        assert np.isfinite(table["mean"]).all()
        assert (table["lower"] < table["upper"]).all()


def has_files(folder, names):
    return set(names.split()) <= {file.name for file in Path(folder).iterdir()}


def curves_are_simulated():
    check_table(bfda.simulate().data, "curve,t,y", 1200)
    other = bfda.simulate(
        design="random", n=3, p=5, nonstationary=True, snr=4, seed=2, sd=2, rho=0.6, nu=2.5, warp=1.2, domain=(1, 2)
    )
    assert other.data["t"].between(1, 2).sum() == 15
    check_table(bfda.simulate("sparse", 3, keep=0.5, grid=np.arange(10)).truth, "curve,t,z", 15)
    made = bfda.simulate("common", 12, 8)
    assert isinstance(made, Simulation)
    assert (made.grid.shape, made.mean.shape, made.covariance.shape) == ((8,), (8,), (8, 8))
    return made


def results_keep_their_order():
    mean, lower, upper = band = Band(1, 2, 3)
    assert (mean, lower, upper) == (band.mean, band.lower, band.upper) == (1, 2, 3)
    made = Simulation(1, 2, 3, 4, 5)
    assert (made.data, made.truth, made.grid, made.mean, made.covariance) == (1, 2, 3, 4, 5)
    found = Components(1, 2, 3)
    assert (found.eigenvalues, found.eigenfunctions, found.scores) == (1, 2, 3)


def every_method_and_option_fits(made):
    for method in ("bhm", "babf", "bgp", "bfpca", "css", "pace"):
        fit = bfda.fit(made.data, method=method, **QUICK)
        assert fit.summary["method"] == method
        assert np.std(fit.fitted["mean"] - made.truth["z"]) < 2

    numbers = {"rho": 0.7, "nu": 2.5, "delta": 6, "mean_prior_weight": 2}
    spreads = {"noise_prior_spread": 4, "scale_prior_spread": 5}
    fit = bfda.fit(
        data=made.data,
        method="babf",
        grid=5,
        domain=(0, 2),
        level=0.9,
        seed=3,
        progress=False,
        prior="toolbox",
        kernel="empirical",
        pilot="css",
        pilot_mean=made.mean,
        pilot_covariance=made.covariance,
        working_grid=made.grid,
        residual_thin=2,
        device="cpu",
        precision="double",
        checkpoint="run",
        resume=True,
        **(numbers | spreads | QUICK),
    )
    words = {"recipe": "toolbox", "kernel": "empirical", "pilot": "css"}
    assert (numbers | spreads | words).items() <= fit.summary["prior"].items()
    assert np.allclose(fit.summary["prior"]["mean"], made.mean)
    assert (fit.summary["level"], fit.summary["seed"], list(fit.grid)) == (0.9, 3, [0, 0.5, 1, 1.5, 2])

    fit = bfda.fit(made.data, method="bfpca", precision_prior=(2, 3), basis_size=6, grid_size=4, **QUICK)
    assert (fit.summary["prior"]["scale_rate"], fit.summary["basis_size"], len(fit.grid)) == (3, 6, 4)
    fit = bfda.fit(made.data, method="css", css_range=(0.5, 0.1, 0.9), grid=[0.5, 1], progress=lambda *_: None)
    assert (fit.summary["prior"]["css_range"], list(fit.grid)) == ([0.5, 0.1, 0.9], [0.5, 1])


def every_form_of_data_is_taken(made, matrix):
    renamed = made.data[["y", "curve", "t"]].set_axis(list("abc"), axis="columns")
    for data, options in [
        (matrix, {"times": made.grid}),
        (list(matrix), {"times": [made.grid] * 12}),
        ({number + 1: pd.Series(row, made.grid) for number, row in enumerate(matrix)}, {}),
        (pd.DataFrame(matrix, columns=made.grid), {}),
        (renamed, {"columns": ("b", "c", "a")}),
    ]:
        assert bfda.fit(data, method="css", **options).fitted["y"].tolist() == made.data["y"].tolist()

    Path("wide.txt").write_text("id;01/02/2024;02/02/2024;03/02/2024;04/02/2024\na;1,5;2;4;3\nb;2,5;1;5;2\n")
    fit = bfda.fit("wide.txt", method="css", layout="wide", decimal="comma", date_order="dmy")
    assert (fit.fitted["t"][0], fit.fitted["y"][0]) == (pd.Timestamp("2024-02-01"), 1.5)
    assert len(bfda.fit(ARRAYS, method="css", variable="old").names) == 8
    assert len(bfda.fit(ARRAYS, method="css", sheet="new").names) == 9


def a_fit_answers(fit, made, matrix):
    assert isinstance(fit, Fit)
    assert (fit.names, list(fit.grid)) == ([str(number) for number in range(1, 13)], list(made.grid))
    assert (fit.converged, fit.summary["curves"], fit.summary["draws"]) == (False, 12, 20)
    check_table(fit.fitted, "curve,t,y,mean,lower,upper", 96)
    check_table(fit.curves, "curve,t,mean,lower,upper", 96)
    check_table(fit.mean, "t,mean,lower,upper", 8)
    check_table(fit.covariance, "s,t,mean,lower,upper", 64)
    check_table(fit.checks, "curve,observations,p_value", 12)
    for band, shape in [(fit.curves_band, (12, 8)), (fit.mean_band, (8,)), (fit.covariance_band, (8, 8))]:
        assert isinstance(band, Band)
        assert band.mean.shape == band.lower.shape == band.upper.shape == shape

    at = pd.DataFrame({"curve": [3, 1], "t": [0.5, 0.25]})
    for predicted, rows in [
        (fit.predict(), 96),
        (fit.predict(grid=5, derivative=1), 60),
        (fit.predict(at=at), 2),
        (fit.predict(matrix[:2], made.grid, grid=[0.5]), 2),
        (fit.predict(data=matrix[:2], times=made.grid), 16),
        (fit.predict(made.truth, columns=("curve", "t", "z")), 96),
    ]:
        check_table(predicted, "curve,t,mean,lower,upper", rows)

    two = fit.fpca(2)
    assert isinstance(two, Components)
    check_table(two.eigenvalues, "component,mean,lower,upper,explained", 2)
    check_table(two.eigenfunctions, "component,t,mean,lower,upper", 16)
    check_table(two.scores, "curve,component,mean,lower,upper", 24)
    assert len(fit.fpca(components=None, explained=0.1, data=matrix[:3], times=made.grid).scores) == 3

    axes = plt.subplots()[1]
    assert fit.plot(curves=["1", "2"], ax=axes) is axes
    assert fit.plot().lines
    posterior = fit.to_arviz().posterior
    assert posterior["noise_variance"].shape == posterior["scale"].shape == (2, 20)
    assert posterior["mean"].dims == posterior["variance"].dims == ("chain", "draw", "time")

    fit.save("fit")
    assert has_files("fit", "fit.nc summary.json report.html fitted.csv curves.csv mean.csv covariance.csv checks.csv")
    fit.save(directory="all", write=("csv", "report", "mat"))
    assert has_files("all", "mean.csv report.html fit.mat")
    for again in (bfda.load("fit"), bfda.load(directory="all", threads=1), pickle.loads(pickle.dumps(fit))):
        assert np.allclose(again.curves_band.mean, fit.curves_band.mean)


def responses_are_regressed(fit, made):
    covariates = pd.DataFrame({"curve": fit.names, "dose": np.arange(12.0)})
    response = pd.Series(3 * np.arange(12) + made.truth["z"].to_numpy()[3::8], fit.names)[:10]
    scalar = bfda.regress(response, {"signal": fit}, covariates)
    assert isinstance(scalar, Regression)
    check_table(scalar.fitted, "curve,y,mean,lower,upper", 12)
    check_table(scalar.coefficients, "term,t,mean,lower,upper", 10)
    assert list(scalar.coefficients["term"].unique()) == ["intercept", "signal", "dose"]
    assert (scalar.summary["model"], scalar.summary["predicted"]) == ("scalar", 2)
    assert scalar.summary["r_squared"] > 0.9
    scalar.save(directory="scalar")
    assert has_files("scalar", "coefficients.csv fitted.csv summary.json report.html")

    other = bfda.simulate(n=12, p=8, seed=2).data
    concurrent = bfda.regress(response=fit, predictors=[other], covariates=None, level=0.9, seed=2, threads=1)
    check_table(concurrent.fitted, "curve,t,y,mean,lower,upper", 96)
    assert (concurrent.summary["model"], concurrent.summary["level"]) == ("concurrent", 0.9)


def the_transformer_transforms(made, matrix):
    settings = {"output": "scores", "n_components": 2, "method": "bgp", "seed": 3, "options": QUICK}
    scorer = Smoother(times=made.grid, **settings).fit(X=matrix, y=None)
    assert settings.items() <= Smoother(None, *settings.values()).get_params().items()
    assert scorer.transform(X=matrix[:3]).shape == (3, 2)
    assert list(scorer.get_feature_names_out(input_features=None)) == ["score1", "score2"]
    assert (scorer.fit_.summary["method"], scorer.n_features_out_, list(scorer.times_)) == ("bgp", 2, list(made.grid))
    assert Smoother(made.grid, "curves", options=QUICK).fit_transform(matrix).shape == (12, 8)


def bad_input_is_a_value_error():
    try:
        bfda.fit("nowhere.csv")
    except ValueError as error:
        assert "nowhere.csv" in str(error)
    else:
        raise AssertionError("a missing file was fitted")


def run():
    warnings.filterwarnings("ignore", ".*the chains have not converged")
    assert int(bfda.__version__.split(".")[0]) >= 1
    assert callable(main)
    results_keep_their_order()
    made = curves_are_simulated()
    matrix = made.data["y"].to_numpy().reshape(12, 8)
    every_method_and_option_fits(made)
    every_form_of_data_is_taken(made, matrix)
    fit = bfda.fit(matrix, made.grid, method="auto", **QUICK)
    a_fit_answers(fit, made, matrix)
    responses_are_regressed(fit, made)
    the_transformer_transforms(made, matrix)
    bad_input_is_a_value_error()


if __name__ == "__main__":
    run()
