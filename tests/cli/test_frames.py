"""Data frames of every kind, and Python's ways with processes and signals."""

import multiprocessing
import signal

import numpy as np
import pandas as pd
import pytest
from program import ROOT
from reading import LONG, TIMES, WIDE

bfda = pytest.importorskip("bfda", reason="the Python module was not built", exc_type=ImportError)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"chains": 2, "draws": 30, "burnin": 30}
HOURS = pd.to_timedelta(LONG["t"], unit="h")
MOMENTS = pd.Timestamp("2024-03-30", tz="Europe/Paris") + 12 * HOURS


def points(data, **options):
    return bfda.fit(data, method="css", grid=2, **options).fitted[["curve", "t", "y"]]


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize("kind", ["duration[us][pyarrow]", "category", object, "timedelta64[s]"])
def test_durations_count_in_days_however_they_are_stored(kind):
    for data in (LONG.assign(t=HOURS.astype(kind)), WIDE.set_axis(HOURS[:5].astype(kind), axis=1)):
        fit = bfda.fit(data, method="css", grid=2)
        assert np.allclose(fit.fitted["t"], LONG["t"] / 24)
        assert fit.summary["time_unit"] == "day"


@pytest.mark.parametrize("kind", ["timestamp[us, tz=Europe/Paris][pyarrow]", "category", object])
def test_moments_with_a_zone_come_back_in_utc(kind):
    assert_same(points(LONG.assign(t=MOMENTS.astype(kind))), LONG.assign(t=MOMENTS.dt.tz_convert(None)))


def test_names_are_written_as_python_writes_them():
    for names in ([1.0, 2.0, 3.0, 4.5], 2**62 + np.arange(4), ["'=a", "NA", "b", "c "]):
        assert points(LONG.assign(curve=np.repeat(names, 5)))["curve"].unique().tolist() == list(map(str, names))


def test_the_readers_flags_are_keywords():
    trials = LONG.assign(subject="s", trial=LONG["curve"]).drop(columns="curve")
    assert_same(points(trials, columns=["subject+trial", "t", "y"]), LONG.assign(curve="s+" + LONG["curve"]))
    assert_same(points(WIDE.T.assign(e=1.0).reset_index(names="time"), ignore=["e"]), LONG)
    assert points(WIDE.to_numpy(), times=TIMES, align="start")["t"].min() == 0
    assert points(pd.read_csv(ROOT / "tests/fixtures/exports/wide-trials.csv"), curves="rows")["curve"].nunique() == 24
    with pytest.raises(ValueError, match="row 4, column 3: 'x' is not a finite number"):
        points(LONG.astype({"y": object}).replace({"y": {LONG["y"][3]: "x"}}))


def test_unused_categories_make_no_indicators():
    data = bfda.simulate(n=30, p=10).data
    arm = pd.Categorical(["b", "c"] * 15, categories=list("abcd"))
    assert bfda.fit(data, covariates=pd.DataFrame({"arm": arm}, range(1, 31)), **QUICK).tests["term"].tolist() == [
        "arm=c"
    ]


def count_curves():
    return len(bfda.fit(np.random.default_rng(1).normal(size=(3000, 8)), threads=2, **QUICK).names)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_can_fit_after_its_parent_has():
    expected = count_curves()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(count_curves).get(timeout=60) == expected


def test_ctrl_c_keeps_the_draws_so_far():
    sent = []

    def interrupt(phase, done, _total):
        if phase == "sample" and done > 600 and not sent:
            sent.append(done)
            signal.raise_signal(signal.SIGINT)

    data = bfda.simulate(n=30, p=10).data
    with pytest.raises(KeyboardInterrupt) as caught:
        bfda.fit(data, burnin=100, draws=200_000, residual_thin=50, chains=2, progress=interrupt)
    partial = caught.value.fit
    assert partial is bfda.Interrupted.fit
    assert 500 <= partial.summary["draws"] < 200_000
    assert np.allclose(partial.mean["mean"], bfda.fit(data).mean["mean"], atol=0.1)


@pytest.mark.parametrize(
    ("name", "settings"), [("Smoother", {}), ("Smoother", {"output": "scores"}), ("Classifier", {}), ("Regressor", {})]
)
def test_the_estimators_pass_scikit_learns_checks(name, settings):
    from sklearn.utils.estimator_checks import check_estimator

    from bfda import sklearn

    check_estimator(getattr(sklearn, name)(options=QUICK | {"threads": 1}, **settings))


def test_an_index_of_times_stays_the_times():
    times = [1, 1, 2, 5, 4]
    found = points(WIDE.T.set_axis(list("stuv"), axis=1).set_axis(pd.Index(times, name="time")))
    assert found["t"].tolist() == sorted(times) * 4
    assert points(WIDE.T.set_axis([0, 5, 10, 20, 40]))["t"].max() == 40
    assert points(WIDE.T.set_axis(["ID", "MT", "WA", "OR"], axis=1))["t"].tolist() == TIMES * 4
    assert points(WIDE.set_axis(pd.period_range("2020-01", periods=5, freq="M"), axis=1))["t"].max().month == 5
    assert_same(points(WIDE.stack(), columns=["level_0", "level_1", "value"]), LONG)
