"""The Python package, from the build directory."""

import pickle
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import covariate_process
import known_process
import numpy as np
import pandas as pd
import program
import pytest
from program import table

bfda = pytest.importorskip("bfda", reason="the Python module was not built", exc_type=ImportError)
pytestmark = pytest.mark.filterwarnings("ignore:the chains have not converged")
QUICK = {"chains": 2, "draws": 60, "burnin": 40}


@pytest.fixture(scope="module")
def result(small):
    return bfda.fit(small / "data.csv", **QUICK)


def test_the_numbers_are_the_command_lines(small, result):
    program.fit(small / "data.csv", *program.QUICK)
    for fit in (result, bfda.load("out"), pickle.loads(pickle.dumps(result))):
        for name in ("fitted", "curves", "mean", "covariance", "checks"):
            pd.testing.assert_frame_equal(
                getattr(fit, name), table(f"out/{name}.csv"), check_dtype=False, check_exact=True
            )
    result.save("saved")
    assert program.contents("saved") == program.contents("out")
    pd.testing.assert_frame_equal(bfda.simulate("sparse", 12, 15).data, table(small / "data.csv"), check_dtype=False)


def test_saving_and_loading_print_nothing_on_any_thread(result, capfd):
    result.save("out", write="mat")
    loaded = bfda.load("out")
    with ThreadPoolExecutor(2) as pool:
        assert [fit.names for fit in pool.map(bfda.load, ["out"] * 4)] == [loaded.names] * 4
    assert capfd.readouterr() == ("", "")


def test_every_form_of_data_gives_the_same_fit(small, result):
    long = table(small / "data.csv").astype({"curve": int})
    wide = long.pivot(index="curve", columns="t", values="y")
    curves = [group for _, group in long.groupby("curve")]
    for arguments in [
        (long.sample(frac=1, random_state=1).rename(columns={"curve": "Subject", "t": "age"}),),
        (wide,),
        (wide.T,),
        (wide.T.rename_axis(index=None, columns=None),),
        (long.set_index("curve"),),
        (long.set_index("t"),),
        (long.set_index(["curve", "t"])["y"],),
        (long.to_dict("list"),),
        (long.pivot(index="curve", columns="t"),),
        ([curve.set_index("t")["y"] for curve in curves],),
        (wide.to_numpy(), wide.columns),
        ([curve["y"].to_numpy() for curve in curves], [curve["t"].to_numpy() for curve in curves]),
    ]:
        assert np.array_equal(bfda.fit(*arguments, **QUICK).curves_band.mean, result.curves_band.mean)


def test_row_numbers_are_not_times_and_axes_are_not_headings():
    series = [curve["y"] for _, curve in bfda.simulate(n=3, p=15).data.groupby("curve")]
    fit = bfda.fit(dict(zip("xyz", series, strict=True)), **QUICK)
    assert (fit.names, list(fit.grid)) == (list("xyz"), list(range(1, 16)))


def test_dates_come_back_as_dates():
    days = pd.date_range("2024-01-01", periods=15, freq="W")
    fit = bfda.fit(bfda.simulate(n=10, p=15).data["y"].to_numpy().reshape(10, 15), days, **QUICK)
    assert list(fit.mean["t"]) == list(days)
    assert fit.predict(grid=["2024-02-01"])["t"][0] == pd.Timestamp("2024-02-01")


def test_what_a_fit_answers(small, result):
    import arviz
    import xarray

    at = result.fitted[::-1].reset_index(drop=True)
    assert result.predict(small / "data.csv", at=at)["mean"].to_numpy() == pytest.approx(at["mean"].to_numpy())
    assert result.fpca(2).scores.shape == (24, 5)
    assert len(result.plot(["1", "2"]).collections) == 2
    result.save("out", write=())
    stored = arviz.from_netcdf("out/fit.nc").posterior
    assert np.array_equal(stored["variance"], result.to_arviz().posterior["variance"])
    assert xarray.open_dataset("out/fit.nc", group="posterior")["mean"].dims == ("chain", "draw", "time")
    ours = result.summary["diagnostics"]["quantities"][1]
    assert ours["rhat"] == pytest.approx(float(arviz.rhat(stored)["scale"]), abs=1e-6)
    assert ours["ess_bulk"] == pytest.approx(float(arviz.ess(stored)["scale"]), rel=0.1)


def test_regression(result):
    response = result.curves.groupby("curve")["mean"].mean()
    regression = bfda.regress(response.drop("3"), {"signal": result})
    assert regression.fitted.set_index("curve")["mean"]["3"] == pytest.approx(response["3"], abs=0.2)
    assert bfda.regress(response.drop("3"), [result]).fitted.equals(regression.fitted)
    regression.save("reg")
    assert Path("reg/report.html").exists()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([[1, 2], [1, 2, 3]], {}, "curves of different lengths need times="),
        ([[1, np.inf]], {}, "curve '1' has an infinite time or value"),
        ([["a", "b"]], {}, "the values must be numbers"),
        ("nowhere.csv", {}, "nowhere.csv: cannot open it"),
        (np.eye(5), {"method": "magic"}, "method must be one of 'auto', .* not 'magic'"),
        (np.eye(5), {"seed": -1}, "seed cannot be -1"),
        (np.eye(5), {"level": 2}, "level must lie between 0 and 1"),
        (np.ones(5), {}, "the curves must be the rows of a matrix"),
        (pd.DataFrame({"a": [1], "b": [2]}), {}, "not clear from the headings 'a', 'b' how the table is laid out"),
    ],
)
def test_bad_input_is_a_value_error(data, options, message):
    with pytest.raises(ValueError, match=message):
        bfda.fit(data, **options)


def test_other_threads_run_and_ctrl_c_stops_it(small):
    sampling = threading.Event()
    interrupter = threading.Thread(target=lambda: sampling.wait() and signal.raise_signal(signal.SIGINT))
    interrupter.start()
    with pytest.raises(KeyboardInterrupt):
        bfda.fit(small / "data.csv", burnin=5_000_000, progress=lambda phase, *_: phase == "sample" and sampling.set())
    interrupter.join()


@pytest.mark.parametrize("output", ["curves", "scores"])
def test_the_transformer_passes_cross_validation(output):
    from sklearn.linear_model import Ridge
    from sklearn.model_selection import cross_val_score
    from sklearn.pipeline import make_pipeline

    from bfda.sklearn import Smoother

    simulation = bfda.simulate(n=60, p=15)
    values = simulation.data["y"].to_numpy().reshape(60, 15).copy()
    values[np.random.default_rng(1).random(values.shape) < 0.2] = np.nan
    target = simulation.truth["z"].to_numpy().reshape(60, 15).mean(axis=1)
    pipeline = make_pipeline(Smoother(simulation.grid, output, options=QUICK), Ridge())
    assert cross_val_score(pipeline, values, target, cv=3).min() > 0.8


@pytest.mark.filterwarnings("ignore:the curves have short-range")
def test_the_slope_of_rough_curves_comes_with_a_warning_unless_that_is_noise():
    data = table(program.SHAPES / "filtered.csv.gz")
    with pytest.warns(UserWarning, match="too rough to have a slope"):
        bfda.fit(data, **QUICK).predict(derivative=1)
    fit = bfda.fit(data, noise="correlated", **QUICK)
    assert fit.summary["noise"] == "correlated"
    with warnings.catch_warnings(action="error"):
        fit.predict(derivative=1)


def test_known_errors_and_the_noise_are_the_command_lines():
    data = known_process.draw("spikes", curves=15).drop(columns=["z", "best"])
    with pytest.warns(UserWarning, match="'sd' is not used"):
        assert bfda.fit(data, noise="constant", **QUICK).summary["noise"] == "constant"
    fit = bfda.fit(data, columns=list(data), noise=["robust", "by-curve"], period=1, **QUICK)
    program.fit(data, *program.QUICK, "--columns", "curve,t,y,sd", "--noise", "robust,by-curve", "--period", 1)
    for name in ("fitted", "noise"):
        pd.testing.assert_frame_equal(getattr(fit, name), table(f"out/{name}.csv"), check_dtype=False)
    pd.testing.assert_frame_equal(fit.predict(data, columns=list(data)), fit.predict())
    with pytest.warns(UserWarning, match="the new curves have none"):
        fit.predict(data.drop(columns="sd"))
    with pytest.raises(ValueError, match="standard deviation"):
        bfda.fit(data.assign(sd=0), columns=list(data))


def test_covariates_give_the_command_lines_effects_and_predictions():
    made = covariate_process.draw(1, 30, 10)
    made.data.to_csv("data.csv", index=False)
    made.covariates.to_csv("x.csv", index=False)
    program.bfda("fit", "data.csv", "-o", "out", "--covariates", "x.csv", "--bands", "simultaneous")
    for result in (
        bfda.fit(made.data, covariates=made.covariates, bands="simultaneous"),
        bfda.fit(made.data.merge(made.covariates), terms=["dose", "arm", "idle"], bands="simultaneous"),
    ):
        pd.testing.assert_frame_equal(result.effects, program.table("out/effects.csv"), check_dtype=False)
        pd.testing.assert_frame_equal(result.tests, program.table("out/tests.csv"), check_dtype=False)
    pd.testing.assert_frame_equal(result.predict(made.data, covariates=made.covariates), result.curves)
    control = pd.DataFrame({"curve": ["a"], "dose": 0, "arm": "control", "idle": 0})
    assert result.predict(covariates=control)["upper"].to_numpy() == pytest.approx(result.mean["upper"].to_numpy())
    with pytest.raises(ValueError, match="covariates"):
        result.predict(made.data)


def test_the_estimators_learn_and_can_be_pickled():
    from bfda.sklearn import Classifier, Regressor

    made = covariate_process.draw(2, 90, 20)
    rows = made.data.pivot(index="curve", columns="t", values="y").to_numpy()
    heights = made.curves.mean(axis=1)
    classes = np.where(heights > np.median(heights), "high", "low")
    for estimator, target in [(Classifier(), classes), (Regressor(model="gp"), heights)]:
        copy = pickle.loads(pickle.dumps(estimator.fit(rows[:60], target[:60])))
        assert copy.score(rows[60:], target[60:]) > 0.8
    result = bfda.classify(made.data, dict(enumerate(classes[:60], 1)))
    result.save("out")
    pd.testing.assert_frame_equal(result.classes, program.table("out/classes.csv"), check_dtype=False)
    pd.testing.assert_frame_equal(bfda.load_model("out").predict(made.data)[60:], result.classes[60:])
