"""Selecting and transforming data as they are read, and doing the same to new curves."""

import gzip
import io
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from program import PROGRAM, QUICK, ROOT, bfda, complaints, coverage, mpi, refusal, reported, rms, summary, table
from reading import CLEAN, LONG, WIDE, advice, assert_reads, read, warned

EXPORTS = ROOT / "tests/fixtures/exports"


def follow_advice(file):
    """Adds the flags that each message ends with, until none does."""
    flags = []
    for _ in range(5):
        command = [PROGRAM, "fit", file, "-o", "out", "--method", "css", "--grid", "2", *flags]
        messages = subprocess.run(command, capture_output=True, text=True, check=False).stderr
        if not (found := re.search(r"give (--[a-z]+ .*)", messages)):
            return flags
        flags += shlex.split(found[1])
    raise AssertionError(f"the advice does not end: {flags}")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("plate-blocks.csv", "--table OD600"),
        ("qpcr.txt", "--table 'Amplification Data' --columns Well,Cycle,Rn"),
        ("clarity.csv", "--missing Low,High --split day"),
        ("visual3d.txt", ""),
        ("nonmem.csv", "--where EVID=0"),
        ("bioscreen.csv", "--exclude Blank"),
    ],
)
def test_the_advice_on_an_export_leads_to_its_twin(name, flags):
    assert follow_advice(EXPORTS / f"{name}.gz") == shlex.split(flags)
    twin = table(EXPORTS / f"{Path(name).stem}-twin.csv.gz")
    pd.testing.assert_frame_equal(table("out/fitted.csv")[list(twin)], twin, check_dtype=False, rtol=1e-5, atol=1e-6)


def test_a_format_that_is_no_table_is_refused_by_its_name():
    assert "JCAMP-DX" in refusal("fit", EXPORTS / "jcamp.jdx.gz", "-o", "out", "--layout", "wide")


def test_limits_are_taken_from_the_flag_and_remembered():
    levels = pd.concat(
        [LONG.assign(curve=LONG["curve"] + copy, y=LONG["y"] - 5 + k / 7) for k, copy in enumerate("xyz")]
    )
    levels.assign(y=levels["y"].astype(object).mask(levels["y"] < -2, "BQL")).to_csv("data.csv", index=False)
    assert "as LOW in --limits" in refusal("fit", "data.csv", "-o", "out")
    for limits in ("1", ",", "1,2,3", "a,", "2,1"):
        assert "--limits" in refusal("fit", "data.csv", "-o", "out", "--limits", limits)
    said = f"{sum(levels['y'] <= -2)} below a limit"
    done = bfda("fit", "data.csv", "-o", "out", "--limits", "-2,", *QUICK)
    assert said in done.stdout + done.stderr
    assert summary("out")["preparation"] == {"lower_limit": -2}
    done = bfda("predict", "out", "data.csv", "-o", "new.csv")
    assert said in done.stdout + done.stderr
    assert "reads none" in refusal("predict", "out", "-o", "new.csv", "--limits", ",3")
    done = mpi(2, "fit", "data.csv", "-o", "shared", "--limits", "-2,", *QUICK)
    assert done.returncode == 0, done.stderr
    assert said in done.stdout + done.stderr


def test_rows_are_kept_by_their_values():
    rows = pd.concat([LONG.assign(site=site, dose=dose) for site in "xyz" for dose in (0.5, 1.0)])
    rows["curve"] += rows["site"] + rows["dose"].astype(str)

    def kept(*conditions):
        flags = [word for condition in conditions for word in ("--where", condition)]
        return {name[1:] for name in read(rows.to_csv(index=False), *flags)["curve"]}

    assert kept("site=x", "dose=1") == {"x1.0"}
    assert kept("site=x", "dose=.5", "SITE=z") == {"x0.5", "z0.5"}
    assert kept("site!=x", "site!=y") == {"z0.5", "z1.0"}
    assert kept("site=x", "site=w", "5=1") == {"x1.0"}
    assert "site=w: no row has that value" in warned()
    assert "The column has 'x', 'y', 'z'" in refusal("fit", "data.txt", "-o", "out", "--where", "site=X")
    assert "there is no column 'sight'" in refusal("fit", "data.txt", "-o", "out", "--where", "sight=x")
    assert "COLUMN=VALUE" in refusal("fit", "data.txt", "-o", "out", "--where", "dose>=1")


def test_numbered_rows_keep_their_numbers():
    rows = WIDE.assign(site=list("BAAA")).to_csv(index=False)
    assert read(rows, "--curves", "rows", "--where", "site=A")["curve"].unique().tolist() == ["2", "3", "4"]


def test_a_condition_tells_names_from_numbers_and_knows_truth_values():
    rows = LONG.replace({"curve": {"a": "007", "b": "7"}}).assign(ok=np.where(LONG["curve"] == "d", "FALSE", "TRUE"))
    assert set(read(rows.to_csv(index=False), "--where", "curve!=7")["curve"]) == {"007", "c", "d"}
    assert set(read(None, "--where", "ok=false")["curve"]) == set(read(None, "--where", "ok=0")["curve"]) == {"d"}


def test_a_code_with_a_decimal_comma_is_not_taken_for_two():
    rows = LONG.assign(y=LONG["y"].where(LONG.index > 0, -99.9))
    Path("data.txt").write_text(rows.to_csv(index=False, sep=";", decimal=","))
    assert "write -99.9 for one code" in refusal("fit", "data.txt", "-o", "out", "--missing", "-99,9")
    assert_reads(LONG[1:], None, "--missing", "-99.9")


def test_a_dropped_row_still_names_those_below_it():
    doses = LONG.groupby("curve").head(1).assign(t=0, y=0, evid=1)
    rows = pd.concat([doses, LONG.assign(evid=0)]).sort_values(["curve", "t"])
    rows["curve"] = rows["curve"].where(rows["evid"] == 1, "")
    assert_reads(LONG, rows.to_csv(index=False), "--where", "evid=0")


def test_events_are_pointed_out_under_any_heading():
    events = LONG.groupby("curve").head(1).assign(t=0, y=0, kind="meal")
    read(pd.concat([events, LONG.assign(kind="sample")]).sort_values(["curve", "t"]).to_csv(index=False))
    assert_reads(LONG, None, *advice())


def test_curves_are_excluded_and_codes_are_missing():
    coded = WIDE.astype(object)
    coded.iloc[0, 0], coded.iloc[1, 2], coded.iloc[2, 4] = -999, "n.d.", "-999.0"
    flags = ("--missing", "-999,N.D.", "--exclude", "d")
    assert_reads(LONG.drop([0, 7, 14]).query("curve != 'd'"), coded.to_csv(), *flags)
    assert summary("out")["missing"] == 3
    assert "there is no curve 'e'" in refusal("fit", "data.txt", "-o", "out", *flags, "--exclude", "e")


def series(start, hours, names=("p", "q"), zone=""):
    moments = pd.Timestamp(start) + pd.to_timedelta(hours, unit="h")
    rng = np.random.default_rng(1)
    parts = [
        pd.DataFrame({"id": name, "time": moments.strftime("%Y-%m-%dT%H:%M:%S") + zone}).assign(
            value=(np.sin(np.asarray(hours) / 4) + rng.normal(0, 0.2, len(hours))).round(4)
        )
        for name in names
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("flags", "step", "first", "second", "start", "unit"),
    [
        ("day", 2, "p+2024-12-31", "p+2025-01-01", 18, "hour"),
        ("day --time-unit minute", 2, "p+2024-12-31", "p+2025-01-01", 1080, "minute"),
        ("week", 12, "p+2024-12-30", "p+2025-01-06", 1.75, "day"),
        ("year", 480, "p+2024-01-01", "p+2025-01-01", 365.75, "day"),
        ("8h", 1, "p+2024-12-31 16:00:00", "p+2025-01-01 00:00:00", 2, "hour"),
        ("48 --time-unit hour", 6, "p+2024-12-31", "p+2025-01-02", 18, "hour"),
    ],
)
@pytest.mark.parametrize("zone", ["", "-08:00"])
def test_a_series_is_split_on_its_own_clock(flags, step, first, second, start, unit, zone):
    data = series("2024-12-31 18:00", step * np.arange(40), zone=zone)
    found = read(data.to_csv(index=False), "--split", *flags.split())
    assert found["curve"].unique()[:2].tolist() == [first, second]
    assert (found["t"][0], summary("out")["time_unit"]) == (start, unit)
    assert found["y"].equals(data["value"].rename("y"))


def test_numbers_are_split_too():
    data = pd.DataFrame({"time (s)": 0.1 * np.arange(30), "value": np.random.default_rng(1).normal(size=30)})
    found = read(data.to_csv(index=False), "--split", 0.6)
    assert found.groupby("curve").size().to_dict() == dict.fromkeys(["0", "0.6", "1.2", "1.8", "2.4"], 6)
    assert found["t"].nunique() == 6
    Path("plain.csv").write_text(CLEAN)
    assert "needs dates, or times in a known unit" in refusal("fit", "plain.csv", "-o", "out", "--split", "day")
    assert "--split must be" in refusal("fit", "plain.csv", "-o", "out", "--split", "daily")


def test_times_are_converted():
    minutes = LONG.eval("t = 60 * t").rename(columns={"t": "time (min)"})
    assert_reads(LONG, minutes.to_csv(index=False), "--time-unit", "hour")
    assert (summary("out")["time_unit"], "unit" in warned()) == ("hour", False)
    assert_reads(LONG, CLEAN, "--time-unit", "hour")
    assert "do not state the unit" in warned()
    dated = read(series("2024-05-01 06:00", [0, 1.5, 3, 4]).to_csv(index=False), "--time-unit", "minute")
    assert dated["t"].tolist() == [0, 90, 180, 240] * 2


def test_times_in_other_flags_are_converted_as_the_data_were():
    data = series("2024-05-01 06:00", np.arange(30)).to_csv(index=False)
    read(data, "--time-unit", "hour", "--domain", "2024-05-01T08:00,2024-05-02")
    assert table("out/mean.csv")["t"].tolist() == [2, 18]
    Path("at.csv").write_text("curve,t\np,2024-05-01 09:30\n")
    Path("minutes.csv").write_text("curve,time (min)\np,210\n")
    Path("lone.csv").write_text("time (min)\n210\n240\n")
    for flags in [
        "--grid lone.csv",
        "--at at.csv",
        "--at minutes.csv",
        "--grid minutes.csv",
        "--grid 2024-05-01T09:30:2024-05-01T12:00:2",
    ]:
        bfda("predict", "out", "-o", "p.csv", *flags.split())
        assert table("p.csv")["t"][0] == 3.5
    read(None, "--split", "day")
    assert "at.csv has dates, but the curves' times are numbers of hours" in refusal(
        "predict", "out", "-o", "p.csv", "--at", "at.csv"
    )


@pytest.mark.parametrize("as_workbook", [False, True])
def test_date_times_keep_their_microseconds(as_workbook):
    name = EXPORTS / "microseconds.csv.gz"
    if as_workbook:
        import openpyxl

        book = openpyxl.Workbook()
        book.active.append(["curve", "t", "y"])
        for curve, moment, value in pd.read_csv(name, parse_dates=["t"]).itertuples(index=False):
            book.active.append([curve, (moment - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), value])
            book.active.cell(book.active.max_row, 2).number_format = "yyyy-mm-dd hh:mm:ss.000"
        book.save(name := "fast.xlsx")
    found = read(None, "--align", "start", "--time-unit", "second", name=name)
    np.testing.assert_allclose(np.unique(found["t"]), 1e-4 * np.arange(200), atol=1e-12)
    assert read(None, "--align", "start", name=name)["t"].nunique() == 200


def test_angles_are_pointed_out_and_unwrapped():
    reported("angles")
    assert "give --unwrap 360" in complaints()
    fitted = reported("angles", "--unwrap", 360)
    assert rms((fitted["mean"] - fitted["z"] + 180) % 360 - 180) < 2
    assert 0.92 < coverage(fitted, fitted["z"] + 360 * np.round((fitted["mean"] - fitted["z"]) / 360)) < 0.99
    assert np.ptp(fitted.groupby("curve")["mean"].mean()) < 180
    assert complaints() == ""


def test_several_files_are_one_set_of_curves():
    for name, part in LONG.groupby("curve"):
        part[["t", "y"]].to_csv(f"{name}.csv", index=False)
    assert_reads(LONG, None, "b.csv", "c.csv", "d.csv", name="a.csv")
    assert read(None, name="a.csv")["curve"].unique().tolist() == ["1"]
    LONG[::2].to_csv("even.csv", index=False)
    Path("odd.csv.gz").write_bytes(gzip.compress(LONG[1::2].to_csv(index=False).encode()))
    assert_reads(LONG, None, "odd.csv.gz", name="even.csv")
    assert "--curves" not in warned()
    assert "is given twice" in refusal("fit", "a.csv", "./a.csv", "-o", "out")


def test_a_file_for_each_subject_has_its_terms_and_may_be_deselected():
    for name, part in LONG.groupby("curve"):
        part[["t", "y"]].assign(arm="uv"[name in "cd"]).to_csv(f"{name}.csv", index=False)
    files = [f"{name}.csv" for name in "abcd"]
    bfda("fit", *files, "-o", "out", *QUICK, "--terms", "arm")
    assert table("out/tests.csv")["term"].tolist() == ["arm=v"]
    assert_reads(LONG[10:], None, *files[1:], "--where", "arm=v", name="a.csv")
    assert "--where keeps no row of 'a.csv', 'b.csv'" in warned()
    assert "no row has that value" in refusal("fit", *files, "-o", "out", "--where", "arm=w")


def test_a_lone_curve_keeps_its_own_heading_among_files():
    WIDE.T[["a"]].rename_axis("t").rename(columns={"a": "S1"}).to_csv("one.csv")
    WIDE.T[["b", "c"]].rename_axis("t").to_csv("two.csv")
    names = read(None, "two.csv", "--layout", "wide-columns", name="one.csv")["curve"]
    assert set(names) == {"S1", "b", "c"}


def test_files_with_the_same_names_are_told_apart_on_request():
    for plate in (1, 2):
        Path(f"run{plate}").mkdir()
        LONG.assign(y=LONG["y"] + plate, arm=f"arm{plate}").to_csv(f"run{plate}/plate.csv", index=False)
    read(None, "run2/plate.csv", name="run1/plate.csv")
    assert read(None, "run2/plate.csv", *advice(), name="run1/plate.csv")["curve"].iloc[-1] == "run2/plate+d"
    bfda("fit", "run1/plate.csv", "run2/plate.csv", "-o", "out", *QUICK, "--curves", "files", "--terms", "arm")
    assert table("out/effects.csv")["mean"].mean() == pytest.approx(1, abs=0.6)


def test_files_in_other_units_are_converted_or_refused():
    LONG[:10].rename(columns={"t": "time (h)"}).to_csv("hours.csv", index=False)
    LONG[10:].eval("t = 60 * t").rename(columns={"t": "time (min)"}).to_csv("minutes.csv", index=False)
    assert_reads(LONG, None, "minutes.csv", name="hours.csv")
    LONG[10:].to_csv("plain.csv", index=False)
    assert "different units" in refusal("fit", "hours.csv", "plain.csv", "-o", "out")


@pytest.fixture
def raw_log():
    """A file that needs every flag, and those flags."""
    data = series("2024-03-01", np.arange(0, 96, 2.0), names=("p", "q", "r", "test"), zone="+02:00")
    data = data.assign(value=(60 * data["value"]).round(2) % 360, kind="reading").astype({"value": object})
    data.loc[5, "value"] = "off"
    data = pd.concat([data, data[::7].assign(kind="alarm", value=999)])
    data.columns = ["who", "stamp", "heading", "kind"]
    Path("raw_log.csv").write_text("Devices\nid,a,b\n1,2,3\n4,5,6\n\nLog\n" + data.to_csv(index=False))
    return shlex.split(
        "--table Log --columns who,stamp,heading --where kind=reading --exclude test --missing off --split day "
        "--time-unit minute --unwrap 360"
    )


def test_new_curves_are_prepared_as_the_fitted_ones_were(raw_log):
    bfda("fit", "raw_log.csv", "-o", "out", *QUICK, *raw_log)
    assert summary("out")["preparation"]["where"] == ["kind=reading"]
    bfda("predict", "out", "raw_log.csv", "-o", "again.csv")
    pd.testing.assert_frame_equal(table("again.csv"), table("out/curves.csv"), atol=1e-6)
    bfda("fpca", "out", "raw_log.csv", "-o", "new")
    bfda("fpca", "out", "-o", "old")
    pd.testing.assert_frame_equal(table("new/scores.csv"), table("old/scores.csv"), atol=1e-6)
    bfda("predict", "out", "raw_log.csv", "-o", "all.csv", "--exclude", "")
    assert table("all.csv")["curve"].nunique() == 16
    table("out/fitted.csv")[["curve", "t", "y"]].to_csv("tidy.csv", index=False)
    bfda("predict", "out", "tidy.csv", "-o", "again.csv")
    pd.testing.assert_frame_equal(table("again.csv"), table("out/curves.csv"), atol=1e-6)
    assert "reads none" in refusal("predict", "out", "-o", "again.csv", "--split", "week")


def test_new_curves_are_never_left_out_in_silence():
    read(WIDE.to_csv(index=False), "--exclude", 2, "--layout", "wide")
    bfda("predict", "out", "data.txt", "-o", "p.csv", "--layout", "wide")
    assert table("p.csv")["curve"].nunique() == 4
    read(
        LONG.assign(site=np.where(LONG["curve"] == "a", "x", "y")).to_csv(index=False), "--exclude=b", "--where=site=y"
    )
    messages = bfda("predict", "out", "data.txt", "-o", "p.csv").stderr
    assert "--exclude also left out the new curve 'b'" in messages
    assert "--where also left out the new curve 'a'" in messages


@pytest.mark.parametrize("flags", [("--exclude", "11,12"), ("--where", "late=0")])
def test_curves_that_were_left_out_lose_their_labels_and_responses(small, flags):
    pd.read_csv(small / "data.csv").eval("late = 1 * (curve > 10)").to_csv("data.csv", index=False)
    pd.DataFrame({"curve": range(1, 13), "y": [1, 2, 4] * 4}).to_csv("y.csv", index=False)
    bfda("classify", "data.csv", "--labels", "y.csv", "-o", "out", *flags)
    assert summary("out")["curves"] == 10
    assert ("'11', '12'" in warned()) == (flags[0] == "--where")
    for response in ["y.csv", small / "data.csv"]:
        bfda("regress", "--response", response, "--predictor", "data.csv", "-o", "out", *flags)
        assert summary("out")["curves"] == 10


def test_codes_are_missing_in_a_response_and_pointed_out_in_a_covariate(small):
    pd.DataFrame({"curve": range(1, 13), "y": [-999, "n.d.", *range(10)]}).to_csv("y.csv", index=False)
    pd.DataFrame({"curve": range(1, 13), "age": [3, 1, 2] * 3 + [5, 4, -999]}).to_csv("x.csv", index=False)
    flags = ("--covariates", "x.csv", "-o", "out", "--missing", "-999,n.d.")
    bfda("regress", "--response", "y.csv", "--predictor", small / "data.csv", *flags)
    assert (summary("out")["curves"], summary("out")["predicted"]) == (10, 2)
    assert "'age' is -999 for curve '12'" in warned()
    bfda("fit", small / "data.csv", *QUICK, *flags[:3], "fitted", *flags[4:])
    assert "'age' is -999 for curve '12'" in str(summary("fitted")["warnings"])


def test_a_functional_response_is_prepared_without_any_predictor():
    series("2024-03-01", np.arange(0, 96, 2.0), names=("p", "q", "r")).to_csv("y.csv", index=False)
    Path("x.csv").write_text("curve,age\np,1\nq,3\nr,2\n")
    bfda("regress", "--response", "y.csv", "--covariates", "x.csv", "-o", "out", "--split", "day", "--exclude", "r")
    assert summary("out")["curves"] == 8
    assert "reads none" in refusal(
        "regress", "--response", "x.csv", "--covariates", "x.csv", "-o", "out", "--split", "day"
    )


def test_a_split_series_has_its_labels_and_covariates(raw_log):
    Path("labels.csv").write_text("curve,label\np,a\nq,b\nr,b\ntest,c\n")
    bfda("fit", "raw_log.csv", "-o", "out", *QUICK, *raw_log, "--covariates", "labels.csv")
    assert table("out/tests.csv")["term"].tolist() == ["label=b"]
    Path("labels.csv").write_text("curve,label\np,a\nq,b\n")
    bfda("classify", "raw_log.csv", "-o", "model", *raw_log, "--labels", "labels.csv")
    assert (summary("model")["curves"], summary("model")["predicted"]) == (8, 4)
    bfda("predict", "model", "raw_log.csv", "-o", "classes.csv")
    assert table("classes.csv")["curve"].equals(table("model/classes.csv")["curve"])


def test_ranks_prepare_the_data_alike(raw_log):
    done = mpi(2, "fit", "raw_log.csv", "-o", "many", *QUICK, *raw_log)
    assert done.returncode == 0, done.stderr
    bfda("fit", "raw_log.csv", "-o", "one", *QUICK, *raw_log)
    pd.testing.assert_frame_equal(table("many/fitted.csv"), table("one/fitted.csv"), atol=1e-6)
    assert summary("many")["missing"] == summary("one")["missing"] == 1


def test_days_down_the_side_are_curves_under_times_of_day():
    wide = WIDE.set_axis(pd.date_range("2024-01-01", periods=4).date).set_axis([f"{h}:30" for h in range(5)], axis=1)
    assert read(wide.rename_axis("date").to_csv())["t"].unique().tolist() == [0.5, 1.5, 2.5, 3.5, 4.5]


def test_dates_before_march_1900_are_excels():
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["curve", "t", "y"])
    for serial, value in zip([1 + 1 / 3, 2, 59, 61, 62], LONG["y"], strict=False):
        book.active.append(["a", serial, value])
        book.active.cell(book.active.max_row, 2).number_format = "yyyy-mm-dd hh:mm"
    book.save(stream := io.BytesIO())
    times = [time[:13] for time in read(stream.getvalue())["t"]]
    assert times == ["1900-01-01 08", "1900-01-02 00", "1900-02-28 00", "1900-03-01 00", "1900-03-02 00"]
