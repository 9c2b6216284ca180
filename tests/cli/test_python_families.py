"""Families, trials, exposures and limits, as Python takes and shows them."""

import pickle

import numpy as np
import pandas as pd
import pytest

bfda = pytest.importorskip("bfda", reason="the Python module was not built", exc_type=ImportError)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RANDOM = np.random.default_rng(1)
TIMES = np.arange(10.0)
LATENT = np.sin(TIMES / 2) + RANDOM.normal(0, 0.7, (20, 1))
TRIALS = RANDOM.integers(5, 15, LATENT.shape)
HITS = RANDOM.binomial(TRIALS, 1 / (1 + np.exp(-LATENT)))
LEVELS = np.exp(LATENT + RANDOM.normal(0, 0.2, LATENT.shape))
LONG = pd.DataFrame({"id": np.repeat(range(1, 21), 10), "t": np.tile(TIMES, 20), "hits": HITS.ravel()}).assign(
    n=TRIALS.ravel()
)


def quick(*data, **options):
    return bfda.fit(*data, chains=2, draws=60, burnin=40, **options)


@pytest.fixture(scope="module")
def fit():
    return quick(LONG, family="binary", trials="n")


def test_trials_come_as_a_column_or_as_numbers(fit):
    for data, options in [
        ((LONG.drop(columns="n"),), {"trials": TRIALS.ravel()}),
        ((LONG.to_dict("list"),), {"trials": "n"}),
        ((HITS, TIMES), {"trials": TRIALS}),
        ((HITS.T, TIMES), {"trials": TRIALS.T, "layout": "wide-columns"}),
        ((list(HITS), TIMES), {"trials": list(TRIALS)}),
    ]:
        pd.testing.assert_frame_equal(quick(*data, family="binary", **options).fitted, fit.fitted)
    one = quick(HITS, TIMES, family="poisson", exposure=2)
    pd.testing.assert_frame_equal(one.mean, quick(HITS, TIMES, family="poisson", exposure=0 * HITS + 2).mean)
    grouped = quick(LONG.assign(arm=LONG["id"] % 2), family="binary", trials="n", terms="arm")
    assert list(grouped.tests["term"]) == ["arm"]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ((HITS, TIMES), {"trials": "n"}, "the numbers themselves"),
        ((HITS, TIMES), {"trials": TRIALS[:5]}, "shape"),
        ((HITS, TIMES), {"trials": -TRIALS}, "positive"),
        ((HITS, TIMES), {"trials": 20, "exposure": 20}, "only one"),
        ((LONG,), {"trials": [1, 2]}, "one for each row"),
        (("data.csv",), {"trials": 5}, "must name a column"),
        ((HITS, TIMES), {"limits": 1}, r"\(low, high\)"),
        ((HITS, TIMES), {"limits": (2, 1)}, "LOW below HIGH"),
    ],
)
def test_senseless_sizes_and_limits_are_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        quick(*data, family="binary", **options)


def test_new_curves_need_their_trials(fit):
    expected = fit.predict(LONG)
    pd.testing.assert_frame_equal(fit.predict(HITS, TIMES, trials=TRIALS), expected)
    for data in ((LONG.drop(columns="n"),), (HITS, TIMES)):
        with pytest.raises(ValueError, match="the fit had --trials"):
            fit.predict(*data)


def test_the_scale_is_stated_and_kept(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert [copy.summary[key] for key in ("family", "link", "curves_scale")] == ["binary", "logit", "data"]
    assert "covariance and effects on the logit scale" in repr(copy)
    assert list(fit.average) == list(fit.mean)
    logits = quick(LONG, family="binary", trials="n", link_scale=True)
    pd.testing.assert_frame_equal(logits.curves, fit.predict(link_scale=True))
    assert "family" not in quick(LEVELS, TIMES).summary


def test_plots_show_shares_and_no_data_beside_logits(fit):
    axes = fit.plot(1)
    np.testing.assert_allclose(axes.lines[1].get_ydata(), HITS[0] / TRIALS[0])
    assert axes.get_ylabel() == "probability"
    axes = quick(LONG, family="binary", trials="n", link_scale=True).plot(1)
    assert (len(axes.lines), axes.get_ylabel()) == (1, "probability (logit scale)")


def test_limits_censor_as_cells_do():
    limited = quick(LEVELS, TIMES, family="lognormal", limits=(0.5, None))
    assert limited.summary["censored"] == np.sum(LEVELS <= 0.5)
    assert f"{limited.summary['censored']} of them censored" in repr(limited)
    for word, limits in (("<0.5", None), ("BQL", (0.5, np.inf))):
        cells = [word if level <= 0.5 else level for level in LEVELS.ravel()]
        written = quick(LONG[["id", "t"]].assign(y=cells), family="lognormal", limits=limits)
        pd.testing.assert_frame_equal(written.fitted, limited.fitted)
    lowest = int(LEVELS.min(axis=1).argmin()) + 1
    assert "v" in [line.get_marker() for line in limited.plot(lowest).lines]
