"""Files with several tables, and single tables that only look like several."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from program import bfda, refusal, summary
from reading import CLEAN, LONG, WIDE, advice, assert_reads, read, warned

DOUBLED = LONG.eval("y = 2 * y")
SECOND = DOUBLED.to_csv(index=False)


@pytest.mark.parametrize("as_workbook", [False, True])
def test_one_of_several_tables_is_chosen_by_title_or_number(as_workbook):
    text = "Run 7\n\n[first]\n" + CLEAN + "\n[second]\n" + SECOND + "\nEnd:,12:00\n"
    Path("data.txt").write_text(text)
    name = "data.xlsx" if as_workbook else "data.txt"
    if as_workbook:
        rows = [[*line.split(","), "", ""][:3] for line in text.splitlines()]
        pd.DataFrame(rows).to_excel(name, header=False, index=False)
    assert "2 tables: 1 'first' (lines 4 to 24), 2 'second' (lines 27 to 47)" in refusal("fit", name, "-o", "out")
    assert "no table is named 'third'" in refusal("fit", name, "-o", "out", "--table", "third")
    assert_reads(LONG, None, "--table", 1, name=name)
    assert_reads(DOUBLED, None, "--table", "SECOND", name=name)


@pytest.mark.parametrize("setting", ["Gain 50\n", "Gain,50\n", "Mode,Top\nGain,50\n"])
def test_settings_may_stand_between_a_title_and_its_table(setting):
    Path("data.txt").write_text(f"OD600\n{setting}{CLEAN}\nGFP\n{setting}{SECOND}")
    assert "2 'GFP'" in refusal("fit", "data.txt", "-o", "out")
    assert_reads(DOUBLED, None, "--table", "GFP")


@pytest.mark.parametrize("mark", ["", "# "])
def test_the_same_curves_at_other_times_under_another_title_are_pointed_out(mark):
    later = DOUBLED.eval("t = t + 0.125")
    assert len(read(f"{mark}OD 600\n{CLEAN}\n{mark}OD 450\n{later.to_csv(index=False)}")) == 2 * len(LONG)
    assert "2 parts were read as one table" in warned()
    assert_reads(later, None, "--table", "OD 450")


@pytest.mark.parametrize(("first", "second"), [("", ""), ("", "\n"), ("# OD600\n", "# GFP\n")])
def test_a_header_that_stands_again_above_the_same_points_is_pointed_out(first, second):
    assert len(read(first + CLEAN + second + SECOND)) == 2 * len(LONG)
    assert_reads(LONG, None, *advice())
    assert_reads(DOUBLED, None, "--table", "GFP" if first else 2)
    read(None, "--table", "all")
    assert "--table" not in warned()


@pytest.mark.parametrize("columns", [["curve", "t", "y"], ["t", "curve", "y"]])
def test_files_that_were_joined_are_still_one_table(columns):
    assert_reads(LONG, "OD\n" + "\n".join(part[columns].to_csv(index=False) for _, part in LONG.groupby("curve")))
    assert "--table" not in warned()
    assert_reads(LONG, None, "--table", "OD")


def test_a_remark_does_not_end_a_table():
    lines = LONG.sort_values("t").to_csv(index=False).splitlines()
    assert_reads(LONG, "\n".join(["Study 12", *lines[:9], "", "Recalibrated here", *lines[9:]]))


@pytest.mark.parametrize("title", ["Page {}", "Visit{}"])
@pytest.mark.parametrize("order", ["curve", "t"])
def test_numbered_pages_are_one_table(title, order):
    rows = LONG.sort_values(order, kind="stable")
    pages = [f"{title.format(k + 1)}\n{rows[8 * k : 8 * k + 8].to_csv(index=False)}" for k in range(3)]
    assert_reads(LONG, "\n".join(pages))
    assert "3 parts were read as one table" in warned()
    assert len(read(None, "--table", title.format(2))) == 8


@pytest.mark.parametrize("names", ["Well {}", "Temp {}", "Cycle {}", "Well {letter}"])
@pytest.mark.parametrize("corner", ["curve", "Time"])
def test_rising_curves_that_are_named_like_headings_are_curves(names, corner):
    rising = pd.DataFrame(np.cumsum(np.tile(WIDE, (2, 1)), axis=1).round(2), columns=WIDE.columns)
    rising.index = [names.format(k + 1, letter="ABCDEFGH"[k]) for k in range(8)]
    lines = rising.rename_axis(corner).to_csv().splitlines()
    assert read("\n".join([*lines[:5], "", *lines[5:]]))["curve"].unique().tolist() == list(rising.index)


def test_a_sparse_column_beside_the_readings_could_be_the_value():
    rows = pd.concat([LONG] * 2).rename(columns={"y": "height"}).reset_index(drop=True)
    rows.assign(weight=[70] + [None] * (len(rows) - 1)).to_csv("data.csv", index=False)
    assert "could be 'height' or 'weight'" in refusal("fit", "data.csv", "-o", "out")


def test_a_value_without_a_name_is_a_fault():
    Path("data.csv").write_text(CLEAN + ",,3.3\n")
    assert "line 22, column 1: the curve has no name" in refusal("fit", "data.csv", "-o", "out")


@pytest.mark.parametrize("header", ["name,group\n", "sample,type\n"])
@pytest.mark.parametrize("classes", [("x;y", "x;z"), ("1;2", "1;3")])
def test_every_label_may_hold_a_semicolon(small, header, classes):
    Path("labels.csv").write_text(header + "".join(f"{i},{classes[i % 2]}\n" for i in range(1, 13)))
    bfda("classify", small / "data.csv", "--labels", "labels.csv", "-o", "out")
    assert summary("out")["classes"] == list(classes)
