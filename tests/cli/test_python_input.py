"""How Python's own kinds of data are read, and how their ids come back."""

import datetime
import locale
import os
import pickle
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from program import ROOT
from reading import LONG, TIMES, WIDE

bfda = pytest.importorskip("bfda", reason="the Python module was not built", exc_type=ImportError)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEA = ROOT / "examples/sea-temperature/data.csv"
ODD = LONG.set_axis(["who", "when", "what"], axis=1)[["what", "who", "when"]]
HOURLY = np.sin(np.arange(24) / 4) + np.random.default_rng(1).normal(0, [[0.3]], (60, 24))


def quick(data, *times, **options):
    return bfda.fit(data, *times, method="css", **options)


class Stream:
    """Nothing but the interface."""

    def __init__(self, table):
        self.__arrow_c_stream__ = table.__arrow_c_stream__


@pytest.mark.parametrize("convert", [polars.from_pandas, pyarrow.table, lambda data: Stream(pyarrow.table(data))])
def test_anything_with_the_arrow_stream_is_a_frame(convert):
    data = pd.read_csv(SEA)
    fit = quick(convert(data))
    assert fit.fitted.equals(quick(data).fitted)
    assert "61 curves" in repr(fit)
    assert "a long table with curves in 'curve', times in 't', values in 'y'" in repr(fit)
    at = convert(data[["curve", "t"]].head(3))
    assert len(fit.predict(convert(data), at=at)) == 3
    labels = convert(pd.DataFrame({"curve": range(1950, 1970), "label": list("ab" * 10)}))
    assert bfda.classify(quick(data.query("curve < 1970")), labels).summary["curves"] == 20


DAYS = pd.date_range("2024-01-01", periods=60)


@pytest.mark.parametrize(
    ("index", "columns", "curves"),
    [
        (pd.Index(range(60), name="day"), pd.Index(range(24), name="hour"), 60),
        (DAYS.rename("date"), pd.Index(range(24), name="hour"), 60),
        (DAYS.rename("date"), pd.Index(range(24), name="stamp"), 60),
        (DAYS, pd.Index([datetime.time(hour) for hour in range(24)]), 60),
        (DAYS.strftime("%Y-%m-%d").rename("date"), pd.Index([f"{hour:02}:00" for hour in range(24)]), 60),
        (DAYS, pd.Index([f"{hour:02}:00" for hour in range(24)]), 60),
        (DAYS.rename("date"), pd.Index(range(1, 25), name="hr"), 60),
        (DAYS.rename("date"), pd.Index(list(range(24))), 60),
        (pd.Index(range(1960, 2020), name="year"), pd.Index(range(1, 25), name="doy"), 60),
        (DAYS, pd.Index(range(1, 25), name="rat"), 24),
        (pd.Index(range(60), name="visit"), pd.Index(np.arange(24) / 2, name="t"), 60),
        (pd.Index(range(1950, 2010), name="year"), pd.Index(range(24), name="week"), 60),
        (pd.Index(range(60), name="week"), pd.Index(range(2000, 2024), name="year"), 24),
        (DAYS, pd.Index(range(24), name="sensor"), 24),
        (DAYS, pd.RangeIndex(24), 24),
        (pd.Index(range(400, 460), name="nm"), pd.Index(range(24), name="sample"), 24),
    ],
)
def test_a_frame_has_a_curve_per_row_unless_its_labels_say_otherwise(index, columns, curves):
    assert len(quick(pd.DataFrame(HOURLY, index, columns)).names) == curves


def test_24_columns_without_labels_beside_days_are_pointed_out():
    with pytest.warns(UserWarning, match='If each day is one, give layout="wide"'):
        assert len(quick(pd.DataFrame(HOURLY, DAYS)).names) == 24
    assert len(quick(pd.DataFrame(HOURLY, DAYS), layout="wide").names) == 60


def test_the_layout_of_a_matrix_is_not_ignored():
    assert quick(HOURLY.T, layout="wide-columns").fitted.equals(quick(HOURLY).fitted)
    with pytest.raises(ValueError, match="columns= is for files or tables"):
        quick(HOURLY, columns=["curve", "t", "y"])


def test_an_unknown_keyword_raises():
    fit = quick(LONG)
    for call in (fit.predict, fit.fpca, lambda **options: fit.predict(LONG, **options)):
        with pytest.raises(TypeError, match="no option 'levl'"):
            call(levl=0.5)
    with pytest.raises(ValueError, match="split= describes new data"):
        fit.predict(split="day")


@pytest.mark.parametrize("indexed", [False, True])
def test_predict_remembers_the_columns(indexed):
    data = ODD.set_index("who") if indexed else ODD
    fit = pickle.loads(pickle.dumps(quick(data, columns=["who", "when", "what"])))
    pd.testing.assert_frame_equal(fit.predict(data), fit.curves)
    pd.testing.assert_frame_equal(fit.predict(LONG), fit.curves)
    assert fit.predict(at=ODD)["t"].equals(LONG["t"])


@pytest.mark.parametrize("kind", ["int64", "category", "datetime64[us]"])
def test_ids_are_text_unless_their_types_are_kept(small, kind):
    data = pd.read_csv(small / "data.csv").astype({"curve": kind})
    assert all(isinstance(name, str) for name in quick(data).names)
    fit = pickle.loads(pickle.dumps(quick(data, keep_types=True)))
    for frame in (fit.fitted, fit.curves, fit.checks, fit.noise, fit.predict(), fit.predict(data), fit.fpca().scores):
        assert frame["curve"].dtype == data["curve"].dtype
    assert len(data.merge(fit.fitted, on=["curve", "t", "y"])) == len(data)
    assert set(fit.names) == set(data["curve"])


def test_labels_keep_their_types_on_request(small):
    data = pd.read_csv(small / "data.csv")
    labels = {curve: curve % 2 == 0 for curve in range(1, 13)}
    fit = bfda.fit(data, method="pace", keep_types=True)
    assert set(bfda.classify(fit, labels).classes["label"]) <= {"True", "False"}
    result = bfda.classify(fit, labels, keep_types=True)
    for frame in (result.classes, result.probabilities, pickle.loads(pickle.dumps(result.model)).predict(data)):
        assert (frame["curve"].dtype, frame["label"].dtype) == (np.int64, bool)
    assert bfda.regress({i: i * i % 7 for i in labels}, fit, keep_types=True).fitted["curve"].dtype == np.int64


def test_the_smoother_takes_numeric_labels_as_times():
    from bfda.sklearn import Smoother

    smoother = Smoother(method="css").fit(WIDE)
    assert smoother.times_.tolist() == TIMES
    np.testing.assert_array_equal(smoother.transform(WIDE), Smoother(TIMES, method="css").fit_transform(WIDE.values))
    with pytest.raises(ValueError, match="other times"):
        smoother.transform(WIDE.rename(columns=lambda time: 2 * time))
    assert Smoother(method="css").fit(pd.DataFrame(WIDE.values)).times_.tolist() == [1, 2, 3, 4, 5]


def test_date_times_keep_their_microseconds():
    moments = pd.Timestamp("2031-07-01 10:00") + pd.to_timedelta(np.arange(24) * 4999, unit="us")
    assert (quick(HOURLY[:3], moments).fitted["t"][:24] == moments).all()


@pytest.mark.parametrize("form", ["series", "frame", "polars", "arrays"])
def test_a_day_starts_at_the_datas_own_midnight(form):
    moments = pd.date_range("2024-03-29", periods=96, freq="h", tz="America/Denver", name="time")
    series = pd.Series(HOURLY[:4].ravel(), moments, name="value")
    data = {
        "series": (series,),
        "frame": (series.reset_index(),),
        "polars": (polars.from_pandas(series.reset_index()),),
        "arrays": ([series.to_numpy()], moments),
    }[form]
    fit = quick(*data, split="day")
    assert fit.names == ["2024-03-29", "2024-03-30", "2024-03-31", "2024-04-01"]
    assert fit.grid.tolist() == list(range(24))
    pd.testing.assert_frame_equal(fit.predict(*data), fit.curves)


def test_frames_and_matrices_are_prepared():
    both = pd.concat([LONG.assign(kept=True), LONG.assign(kept=False, y=0)])
    assert quick(both, where={"kept": True}, exclude=["a"]).fitted.equals(quick(LONG[5:]).fitted)
    coded = np.where(np.eye(60, 24), -1e3, HOURLY)
    assert quick(coded, missing=-1e3, exclude=[1, 2]).summary["observations"] == 58 * 24 - 22


def test_times_in_other_arguments_are_converted_as_the_data_were():
    ends = pd.to_timedelta([1, 4], unit="h")
    fit = quick(LONG.assign(t=pd.to_timedelta(LONG["t"], unit="h")), time_unit="minute", grid=ends)
    assert fit.grid.tolist() == fit.predict(grid=ends)["t"][:2].tolist() == [60, 240]
    assert fit.predict(at=pd.DataFrame({"curve": "a", "t": ends}))["t"].tolist() == [60, 240]
    dated = LONG.assign(t=DAYS[0] + pd.to_timedelta(LONG["t"], unit="h"))
    assert quick(dated, time_unit="hour", domain=DAYS[0] + ends, grid=2).grid.tolist() == [0.5, 3.5]
    with pytest.raises(ValueError, match="grid has dates"):
        quick(dated, split=datetime.timedelta(hours=12), grid=DAYS[0] + ends)


def test_codes_and_conditions_match_any_type_of_column():
    rows = LONG.assign(y=LONG["y"].where(LONG.index > 0, -99.9), dose=0.1, ok=LONG["curve"] != "d")
    single = rows.astype({"y": np.float32, "dose": np.float32})
    for where in [{"ok": True, "dose": 0.1}, "ok=True", "ok!=False"]:
        assert len(quick(single, missing=-99.9, where=where).fitted) == 14
    assert len(quick(single.astype({"ok": str}), where={"ok": True}).fitted) == 15


def test_terms_are_taken_from_the_rows_that_are_kept():
    rows = pd.concat([LONG.assign(part=1, arm=LONG["curve"].isin(["a", "b"]) * 1.0), LONG.assign(part=2, arm=5.0)])
    fit = bfda.fit(rows, where={"part": 1}, terms=["arm"], chains=2, draws=50, burnin=20)
    assert (fit.tests["term"].tolist(), len(fit.fitted)) == (["arm"], 20)


def test_a_response_is_prepared_as_the_predictors_are(small):
    response = pd.Series([-999, *range(11)], index=range(1, 13))
    result = bfda.regress(response, small / "data.csv", missing=-999, exclude=12)
    assert (result.summary["curves"], result.summary["predicted"]) == (10, 1)


def test_several_files_and_unused_columns_reach_the_classifier():
    data = pd.read_csv(ROOT / "tests/fixtures/designs/trials.csv.gz").query("trial <= 3")
    data = data.assign(curve=data["subject"] + "_" + data["trial"].astype(str))
    for name, part in data.groupby("group"):
        part[["curve", "t", "y"]].to_csv(f"{name}.csv", index=False)
    labels = data.drop_duplicates("curve").rename(columns={"group": "label"})[["subject", "curve", "label"]]
    with pytest.warns(UserWarning, match="share a value of 'subject'"):
        assert bfda.classify(sorted(Path().glob("*.csv")), labels).summary["curves"] == 33


def test_the_report_does_not_depend_on_the_locale(monkeypatch):
    subprocess.run(["localedef", "-i", "de_DE", "-f", "UTF-8", "./de_DE.UTF-8"], check=True)
    monkeypatch.setenv("LOCPATH", os.getcwd())
    fit = quick(SEA)
    fit.save("plain")
    locale.setlocale(locale.LC_NUMERIC, "de_DE.UTF-8")
    try:
        fit.save("german")
    finally:
        locale.setlocale(locale.LC_NUMERIC, "C")
    plain, german = (re.findall(r'"lower":\[.*?\]', Path(f, "report.html").read_text()) for f in ("plain", "german"))
    assert len(plain) > 60
    assert german == plain
