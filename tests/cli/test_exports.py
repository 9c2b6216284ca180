"""Instruments' exports, and the flags for what no reader can know."""

import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from program import QUICK, ROOT, SHAPES, bfda, refusal, summary, table
from reading import CLEAN, LONG, NUMBERED, TIMES, WIDE, advice, assert_reads, read, warned

EXPORTS = ROOT / "tests/fixtures/exports"


@pytest.mark.parametrize(
    ("name", "twin", "unit"),
    [
        ("plate-seconds.asc", "plate-seconds", "second"),
        ("plate-long-preamble.csv", "plate", "hour"),
        ("plate-temperature.csv", "plate", "hour"),
        ("spectra-xy-pairs.csv", "spectra-xy-pairs", "as given"),
        ("overnight-clock.csv", "overnight-clock", "hour"),
    ],
)
def test_an_export_gives_its_twins_curves(name, twin, unit):
    assert_reads(read(None, name=EXPORTS / f"{twin}-twin.csv"), None, name=EXPORTS / name)
    assert summary("out")["time_unit"] == unit


@pytest.mark.parametrize("name", ["wide-trials.csv", "long-id-trial.csv"])
def test_repeated_ids_name_the_flag_that_tells_them_apart(name):
    twin = read(None, name=EXPORTS / "wide-twin.csv")
    read(None, name=EXPORTS / name)
    found = read(None, *advice(), name=EXPORTS / name)
    assert found["curve"].nunique() == 24
    assert found[["t", "y"]].equals(twin[["t", "y"]])


def test_trials_on_times_of_their_own_are_pointed_out():
    rows = LONG.assign(t=LONG["t"] + np.arange(20) / 1000, curve="a", run=LONG["curve"])
    read(rows.to_csv(index=False))
    assert read(None, *advice())["curve"].unique().tolist() == ["a+a", "a+b", "a+c", "a+d"]


def test_a_column_unlike_the_others_names_the_flag_that_leaves_it_out():
    read(WIDE.T.assign(**{"Lamp mV": [900, 901, 903, 902, 900]}).rename_axis("time").to_csv())
    assert_reads(LONG, None, *advice())
    read(None, name=EXPORTS / "plate-temperature.csv")
    assert "With --layout wide-columns it is kept" in warned()
    assert read(None, "--layout", "wide-columns", name=EXPORTS / "plate-temperature.csv")["curve"].nunique() == 13
    assert read(None, *advice(), name=EXPORTS / "plate-temperature.csv")["curve"].nunique() == 12


def test_curves_that_hardly_overlap_can_be_aligned():
    data = SHAPES / "monitor-dates.csv.gz"
    read(None, name=data)
    aligned = read(None, *advice(), name=data)
    assert (aligned.groupby("curve")["t"].min() == 0).all()
    assert aligned["t"].nunique() == aligned.groupby("curve").size().max()
    assert summary("out")["time_unit"] == "day"
    for flags in [(), ("--align", "start")]:
        bfda("predict", "out", data, "-o", "new.csv", *flags)
        assert np.allclose(table("new.csv")["mean"], table("out/curves.csv")["mean"])
    read(None, name=SHAPES / "snippets.csv.gz")
    assert "--align" not in warned()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_lines_can_be_skipped(end):
    text = ("1,2,3,4\n\n5,6,7,8\n" + CLEAN).replace("\n", end)
    assert_reads(LONG, text, "--skip", 3)
    Path("data.txt").write_bytes((text + "d,9,x").encode())
    assert "line 25, column 3" in refusal("fit", "data.txt", "-o", "out", "--skip", 3)
    assert "--skip" in refusal("fit", "data.txt", "-o", "out", "--skip", 99)


def test_pairs_may_differ_in_their_times_and_lengths():
    own = LONG.assign(t=LONG["t"] + np.repeat(np.arange(4), 5) / 8).drop([4, 19])
    pairs = [
        part[["t", "y"]].reset_index(drop=True).set_axis([f"x{k}", name], axis=1)
        for k, (name, part) in enumerate(own.groupby("curve"))
    ]
    assert_reads(own, pd.concat(pairs, axis=1).to_csv(index=False))
    bare = pd.concat(pairs, axis=1).to_csv(index=False, header=False)
    Path("data.txt").write_text(bare)
    assert_reads(own.assign(curve=NUMBERED["curve"]), bare, "--layout", "pairs")


def test_smoothness_supports_a_layout_or_puts_it_in_doubt():
    random, t = np.random.default_rng(1), np.linspace(0, 3, 30).round(3)
    curves = pd.DataFrame(np.sin(t[:, None] + random.uniform(0, 6, 12)).round(3), t)
    assert read(curves.to_csv(header=False))["t"].unique().tolist() == t.tolist()
    Path("data.txt").write_text(curves.reset_index(drop=True).add_prefix("X").to_csv())
    assert "--layout wide-columns" in refusal("fit", "data.txt", "-o", "out")
    assert read(None, "--layout", "wide-columns")["curve"].nunique() == 12


@pytest.mark.parametrize(
    ("spellings", "times", "unit"),
    [
        (["0", "30 min", "1 h", "1h 30min", "2.5 hours"], [0, 30, 60, 90, 150], "minute"),
        (["-5s", "0s", "0.5s", "10s", "1800s"], [-5, 0, 0.5, 10, 1800], "second"),
        (["22:00", "23:00", "00:00", "01:00", "02:30"], [22, 23, 24, 25, 26.5], "hour"),
        (["0%", "25%", "50%", "75%", "100%"], [0, 25, 50, 75, 100], "as given"),
    ],
)
def test_times_may_carry_units(spellings, times, unit):
    expected = LONG.assign(t=times * 4)
    wide = WIDE.set_axis(spellings, axis=1)
    for text in (LONG.assign(t=spellings * 4).to_csv(index=False), wide.to_csv(), wide.T.rename_axis("time").to_csv()):
        assert_reads(expected, text)
        assert summary("out")["time_unit"] == unit


def test_new_curves_in_another_unit_are_refused():
    read(LONG.assign(t=LONG["t"].astype(str) + " h").to_csv(index=False))
    LONG.rename(columns={"t": "time (min)"}).to_csv("new.csv", index=False)
    assert "count in minutes, and the fit's in hours" in refusal("predict", "out", "new.csv", "-o", "p.csv")


def test_midnight_is_only_passed_by_rows_in_order():
    night = pd.read_csv(EXPORTS / "overnight-clock.csv")
    twin = read(None, name=EXPORTS / "overnight-clock-twin.csv")
    assert_reads(twin, night[::-1].to_csv(index=False))
    late = (night["id"] == "p1") & (night["time"] > "12")
    assert_reads(twin.query("curve != 'p1' or t >= 24"), night[~late].to_csv(index=False))
    assert read(night.sample(frac=1, random_state=1).to_csv(index=False))["t"].max() < 24
    assert "both sides of midnight" in warned()
    day = LONG.assign(t=["01:00", "06:00", "12:00", "18:00", "23:00"] * 4).sample(frac=1, random_state=1)
    assert_reads(LONG.assign(t=[1, 6, 12, 18, 23] * 4), day.to_csv(index=False))


def test_numbers_as_accountants_and_fortran_write_them():
    spelled = {"(1.5)": -1.5, "2.25-": -2.25, "12.3%": 0.123, "1.5D+02": 150, "\uff11\uff12.\uff15": 12.5}
    assert_reads(LONG.assign(y=list(spelled.values()) * 4), LONG.assign(y=list(spelled) * 4).to_csv(index=False))


def test_an_empty_name_means_as_above_only_where_names_stand_once():
    assert_reads(LONG, LONG.assign(curve=LONG["curve"].mask(LONG["curve"].duplicated())).to_csv(index=False))
    Path("data.txt").write_text(CLEAN.replace("\nb,2.0", "\n,2.0"))
    assert "line 9, column 1: the curve has no name" in refusal("fit", "data.txt", "-o", "out")


def test_names_in_two_forms_are_one_and_near_twins_get_a_warning():
    composed, decomposed = (unicodedata.normalize(form, "Zoë") for form in ("NFC", "NFD"))
    assert read(CLEAN.replace("\na,", f"\n{decomposed},", 2).replace("\na,", f"\n{composed},"))["curve"].nunique() == 4
    Path("at.csv").write_text(f"curve,t\n{composed},{TIMES[1]}\n")
    bfda("predict", "out", "--at", "at.csv", "-o", "p.csv")
    for twin in ("A", "a."):
        read(CLEAN.replace("\nb,", f"\n{twin},"))
        assert "differ only in case or a full stop" in warned()


def test_terms_take_no_other_role():
    many = pd.concat([WIDE + k for k in range(3)], ignore_index=True).assign(age=np.arange(12) % 5)
    many.rename_axis("id").to_csv("data.csv")
    bfda("fit", "data.csv", "-o", "out", "--terms", "age", *QUICK)
    assert "left out" not in warned()


@pytest.mark.parametrize(
    "headings", [["time_a", "a", "time_b", "b"], ["a time", "a", "b time", "b"], ["t", "a", "", "t", "b"]]
)
def test_two_pairs_are_found_by_their_headings(headings):
    parts = [TIMES, WIDE.loc["a"], *[[""] * 5] * (len(headings) - 4), TIMES, WIDE.loc["b"]]
    assert_reads(LONG[:10], pd.DataFrame(list(zip(*parts, strict=True)), columns=headings).to_csv(index=False))


def test_columns_that_agree_by_chance_are_no_pairs():
    counted = LONG.assign(t=np.arange(20))
    assert_reads(counted, counted.to_csv())
    read(WIDE.T.assign(**{"time (min)": np.multiply(TIMES, 60)}).rename_axis("time (h)").to_csv())
    assert "give --ignore" in warned()


def test_row_names_may_look_like_durations():
    cages = WIDE.set_axis(["1d", "2d", "3d", "4d"]).set_axis([f"V{j}" for j in range(1, 6)], axis=1)
    for text in (cages.rename_axis("Cage").to_csv(), cages.to_csv(header=False)):
        assert read(text)["curve"].unique().tolist() == list(cages.index)


def test_a_date_and_a_clock_time_may_lead_the_columns():
    moments = pd.Timestamp("2024-01-01 22:00") + pd.to_timedelta(TIMES, unit="h")
    wide = WIDE.T.set_index([moments.date, moments.time]).rename_axis(["date", "time"])
    assert_reads(LONG.assign(t=np.tile(moments.astype(str), 4)), wide.to_csv())


def test_a_long_night_without_points_gets_a_warning():
    read(LONG.assign(t=["20:00", "21:00", "22:00", "06:00", "07:00"] * 4).to_csv(index=False))
    assert "jump back" in warned()
