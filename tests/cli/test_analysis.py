"""The other smoothers, predict, fpca and regress."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
from program import QUICK, bfda, coverage, fit, refusal, rms, summary, table


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A fit of 300 random-grid curves, and 300 others."""
    folder = tmp_path_factory.mktemp("trained")
    for seed, name in enumerate(["old", "new"]):
        bfda("simulate", "-o", folder / name, "--design", "random", "-n", 300, "--seed", seed + 1)
    grid = folder / "grid.txt"
    np.savetxt(grid, np.linspace(0, 1, 60) ** 1.5 * np.pi / 2)
    bfda("fit", folder / "old/data.csv", "-o", folder / "fit", "--chains", 2, "--draws", 150, "--grid", grid)
    return folder


@pytest.mark.parametrize("method", ["bgp", "bfpca", "css", "pace"])
@pytest.mark.parametrize("design", ["common", "sparse", "random"])
def test_each_method_smooths_each_grid_and_predicts_its_own_values(method, design):
    bfda("simulate", "-o", "sim", "--design", design)
    fitted, truth = fit("sim/data.csv", "--method", method, *QUICK), table("sim/truth.csv")["z"]
    assert rms(fitted["mean"] - truth) < (0.72 if design == "sparse" else 0.57)
    assert coverage(fitted, truth) > 0.75
    bfda("predict", "out", "sim/data.csv", "--at", "sim/data.csv", "-o", "again.csv")
    pd.testing.assert_frame_equal(table("again.csv"), fitted.drop(columns="y"), atol=1e-8)


@pytest.mark.parametrize(("method", "limit"), [("bgp", 0.40), ("bfpca", 0.50), ("css", 0.50), ("pace", 0.43)])
def test_the_other_methods_on_the_authors_data(reference, method, limit):
    for name, most in [("stationary-common", limit), ("stationary-random", 0.55)]:
        folder = reference / "toolbox" / name
        error = rms(fit(folder / "data.csv", "--method", method)["mean"] - table(folder / "truth.csv")["z"])
        print(f"{name} {method}: {error:.4f}")
        assert error <= most


def test_new_curves_are_smoothed_without_sampling(trained):
    bfda("predict", trained / "fit", trained / "new/data.csv", "--at", trained / "new/truth.csv", "-o", "new.csv")
    predicted, truth = table("new.csv"), table(trained / "new/truth.csv")["z"]
    print(f"new curves: {rms(predicted['mean'] - truth):.4f}, coverage {coverage(predicted, truth):.4f}")
    assert rms(predicted["mean"] - truth) < 0.405
    assert 0.93 <= coverage(predicted, truth) <= 0.97


def test_derivatives_equal_differences(trained):
    def predicted(times, derivative):
        pd.DataFrame({"curve": "7", "t": times}).to_csv("at.csv", index=False)
        bfda("predict", trained / "fit", "--at", "at.csv", "-o", "p.csv", "--derivative", derivative)
        return table("p.csv")["mean"]

    times = np.linspace(0.1, 1.5, 15)
    for order in (1, 2):
        difference = (predicted(times + 1e-5, order - 1) - predicted(times - 1e-5, order - 1)) / 2e-5
        assert predicted(times, order).to_numpy() == pytest.approx(difference.to_numpy(), abs=1e-2)


def test_predict_names_what_it_cannot_answer(trained):
    for row, message in [("7,2.5", "outside the fit's domain"), ("nobody,1", "'nobody'")]:
        Path("at.csv").write_text(f"curve,t\n{row}\n")
        assert message in refusal("predict", trained / "fit", "--at", "at.csv", "-o", "p.csv")
    assert "overwrite an input" in refusal("predict", trained / "fit", "--at", "at.csv", "-o", "at.csv")
    assert not Path("p.csv").exists()


def test_a_damaged_or_newer_fit_file_is_named(trained):
    whole = (trained / "fit/fit.nc").read_bytes()
    Path("fit.nc").write_bytes(whole[: len(whole) // 2])
    assert "cut short" in refusal("fpca", ".", "-o", "pc")
    Path("fit.nc").write_bytes(whole)
    with netCDF4.Dataset("fit.nc", "a") as file:
        file.format_version = 99
    assert "newer" in refusal("fpca", ".", "-o", "pc")


def test_components_are_orthonormal_true_and_rebuild_the_curves(trained):
    bfda("fpca", trained / "fit", "-o", "pc", "--explained", 0.99999)
    functions = table("pc/eigenfunctions.csv").pivot(index="t", columns="component", values="mean")
    t, phi = functions.index.to_numpy(), functions.to_numpy()
    weights = np.gradient(t) * np.r_[0.5, np.ones(len(t) - 2), 0.5]
    assert phi.T @ (weights[:, None] * phi) == pytest.approx(np.eye(phi.shape[1]), abs=1e-6)

    z = np.sqrt(7) * np.abs(t[:, None] - t) / 0.5
    known = 5 * (1 + z + 0.4 * z**2 + z**3 / 15) * np.exp(-z)
    values, vectors = np.linalg.eigh(np.sqrt(np.outer(weights, weights)) * known)
    for k in range(3):
        assert abs(vectors[:, -1 - k] @ (np.sqrt(weights) * phi[:, k])) > 0.98
    assert coverage(table("pc/eigenvalues.csv")[:3], values[:-4:-1]) > 0.6

    scores = table("pc/scores.csv")["mean"].to_numpy().reshape(300, -1)
    rebuilt = table(trained / "fit/mean.csv")["mean"].to_numpy() + scores @ phi.T
    assert rms(rebuilt.ravel() - table(trained / "fit/curves.csv")["mean"]) < 0.01
    assert "has only" in refusal("fpca", trained / "fit", "-o", "pc", "--components", 500)


@pytest.fixture(scope="module")
def predictors(tmp_path_factory):
    """Two fits of 120 curves, their true values, and a covariate of each kind."""
    folder = tmp_path_factory.mktemp("predictors")
    truths = []
    for seed, name in enumerate(["first", "second"]):
        bfda("simulate", "-o", folder / "sim", "-n", 120, "-p", 30, "--seed", seed + 5)
        bfda("fit", folder / "sim/data.csv", "-o", folder / name, *QUICK, "--write", "none")
        truths.append(table(folder / "sim/truth.csv")["z"].to_numpy().reshape(120, 30))
    random = np.random.default_rng(1)
    covariates = pd.DataFrame({"id": np.arange(1, 121), "dose": random.normal(5, 2, 120), "arm": ["a", "b"] * 60})
    covariates.sample(frac=1, random_state=1).to_csv(folder / "covariates.csv", index=False)
    flags = (
        "--predictor",
        folder / "first",
        "--predictor",
        folder / "second",
        "--covariates",
        folder / "covariates.csv",
    )
    return flags, truths, (0.5 * covariates["dose"] + 2 * (covariates["arm"] == "b")).to_numpy()


def term(name):
    return table("reg/coefficients.csv").query("term == @name")


def test_a_scalar_response_is_matched_by_name_and_its_coefficients_found(predictors):
    flags, (first, second), offsets = predictors
    t = np.linspace(0, np.pi / 2, 30)
    truth = 3 + np.trapezoid(first * t**2 + second * np.cos(3 * t), t) + offsets
    response = pd.DataFrame({"curve": np.arange(1, 121), "y": truth + np.random.default_rng(2).normal(0, 0.3, 120)})
    response[:100].sample(frac=1, random_state=2).to_csv("y.csv", index=False)
    bfda("regress", "--response", "y.csv", *flags, "-o", "reg")
    fitted = table("reg/fitted.csv")
    assert (fitted["y"][100:] == "").all()
    assert rms(fitted["mean"][100:] - truth[100:]) < 0.6
    assert coverage(fitted, truth) > 0.88
    for name, value in [("first", t**2), ("second", np.cos(3 * t)), ("dose", 0.5), ("arm=b", 2), ("intercept", 3)]:
        assert rms(term(name)["mean"] - value) < 0.35, name
    assert summary("reg")["predicted"] == 20

    response.replace({"curve": {5: 999}}).to_csv("y.csv", index=False)
    assert "no curve in predictor 'first' for '999'" in refusal("regress", "--response", "y.csv", *flags, "-o", "reg")


def test_a_functional_response_gets_the_concurrent_model(predictors):
    flags, (first, second), offsets = predictors
    t = np.linspace(0, np.pi / 2, 30)
    truth = (np.sin(2 * t) + first * t**2 - second + offsets[:, None]).ravel()
    noisy = truth + np.random.default_rng(3).normal(0, 1, truth.size)
    pd.DataFrame({"curve": np.repeat(np.arange(1, 121), 30), "t": np.tile(t, 120), "y": noisy})[:3000].to_csv(
        "y.csv", index=False
    )
    bfda("regress", "--response", "y.csv", *flags, "-o", "reg")
    assert 0.9 < coverage(table("reg/fitted.csv"), truth) < 0.99
    for name, value in [("first", t**2), ("second", -1), ("dose", 0.5)]:
        assert rms(term(name)["mean"] - value) < 0.08, name
        assert coverage(term(name), value) > 0.6, name


def test_fat_is_predicted_from_spectra(reference):
    shutil.copy(reference / "real/tecator.csv", "spectra.csv")
    contents = pd.read_csv(reference / "real/tecator.covariates.csv")
    contents[:172].to_csv("known.csv", index=False)
    assert "--response-column" in refusal(
        "regress", "--response", "known.csv", "--predictor", "spectra.csv", "-o", "reg"
    )
    bfda("fit", "spectra.csv", "-o", "fit", *QUICK, "--write", "none")
    bfda("regress", "--response", "known.csv", "--response-column", "fat", "--predictor", "fit", "-o", "reg")
    error = rms(table("reg/fitted.csv")["mean"][172:] - contents["fat"][172:])
    print(f"tecator: {error:.3f}")
    assert error <= 2.7
