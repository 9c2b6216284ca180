"""Workbooks, and MATLAB's and NumPy's files."""

import re
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xlwt
from program import QUICK, bfda, refusal
from reading import LONG, NUMBERED, TIMES, WIDE, assert_reads, read, warned


def write_book(name, rows, time_format="General"):
    """The second column has that format."""
    if name.endswith(".xls"):
        book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str=time_format)
        sheet = book.add_sheet("Data")
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell, *[style] * (j == 1))
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(list(row))
        for cell in book.active["B"]:
            cell.number_format = time_format
    book.save(name)


def rows_of(frame):
    return [list(frame.columns), *frame.to_numpy(dtype=object).tolist()]


def rewrite(name, change):
    with zipfile.ZipFile(name) as archive:
        parts = {part: archive.read(part).decode() for part in archive.namelist()}
    with zipfile.ZipFile(name, "w") as archive:
        for part, text in parts.items():
            archive.writestr(part, change(text))


DATED = [f"2024-01-0{day} 06:00:00" for day in range(1, 6)]
FORMATS = {
    "[h]:mm:ss": ([0.5, 1, 1.5, 2, 2.5], [12, 24, 36, 48, 60]),
    "[h]": ([0.5, 1, 1.5, 2, 2.5], [12, 24, 36, 48, 60]),
    "mm:ss.000": (np.arange(5) / 4 / 86400, np.arange(5) / 4 / 3600),
    "dd/mm hh:mm": (45292.25 + np.arange(5), DATED),
    "hh:mm": (45292.25 + np.arange(5), DATED),
    '0.0 "ms"': (TIMES, TIMES),
    "0.0\\ \\d;[Red]0.0": (TIMES, TIMES),
}


@pytest.mark.parametrize("name", ["book.xls", "book.xlsx"])
@pytest.mark.parametrize("code", FORMATS)
def test_a_cells_format_says_what_its_number_is(name, code):
    stored, meant = FORMATS[code]
    write_book(name, rows_of(LONG.assign(t=np.tile(stored, 4))), code)
    assert_reads(LONG.assign(t=np.tile(meant, 4)), None, name=name)


@pytest.mark.parametrize("number", [27, 31, 36, 50, 55, 58, 71, 77, 81])
def test_the_built_in_formats_of_asia_are_dates(number):
    write_book("book.xlsx", rows_of(LONG.assign(t=np.tile(45292.25 + np.arange(5), 4))), "mm-dd-yy")
    rewrite("book.xlsx", lambda text: text.replace('numFmtId="14"', f'numFmtId="{number}"'))
    assert_reads(LONG.assign(t=DATED * 4), None, name="book.xlsx")


def test_escapes_are_undone_and_pronunciations_left_out():
    write_book("book.xlsx", rows_of(LONG))
    inline = '<c r="A2" t="inlineStr"><is><t>a_x0020_1</t><rPh sb="0" eb="1"><t>ei</t></rPh></is></c>'
    rewrite(
        "book.xlsx",
        lambda text: re.sub('<c r="A2".*?</c>', inline, text).replace("<t>a</t>", "<t>a 1</t><rPh><t>ei</t></rPh>"),
    )
    assert_reads(LONG.replace({"curve": {"a": "a 1"}}), None, name="book.xlsx")


def test_formulas_give_their_stored_results():
    rows = rows_of(LONG)
    rows[1][2] = xlwt.Formula("1+1")
    write_book("book.xls", rows)
    assert len(read(None, name="book.xls")) == len(LONG) - 1
    assert "no stored result" in warned()
    content, no_result = Path("book.xls").read_bytes(), struct.pack("<Q", 0xFFFF000000000003)
    assert content.count(no_result) == 1
    assert_reads(LONG, content.replace(no_result, struct.pack("<d", LONG["y"][0])), name="book.xls")


def test_an_old_workbook_may_have_many_long_names():
    names = [f"{'naïve 試料'[: k % 9]} {k} {'x' * (k % 50)}." for k in range(600)]
    data = pd.DataFrame({"curve": np.repeat(names, 3), "t": [1, 2, 3] * 600, "y": np.arange(1800) % 7 * 0.37 - 1})
    write_book("book.xls", rows_of(data))
    assert_reads(read(data.to_csv(index=False)), None, name="book.xls")
    Path("cut.xls").write_bytes(Path("book.xls").read_bytes()[:30_000])
    assert "cut short" in refusal("fit", "cut.xls", "-o", "out")


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    write_book("book.xlsx", rows_of(LONG.assign(t=[45294, 45325, 45354, "13/03/2024", "14/03/2024"] * 4)), "mm-dd-yy")
    assert "swapped" in refusal("fit", "book.xlsx", "-o", "out")


def test_matlab_version_7_3():
    with h5py.File("data.mat", "w", userblock_size=512) as file:
        for name, values in {"Y": WIDE.to_numpy().T, "t": np.array([TIMES])}.items():
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with Path("data.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM")
    assert_reads(NUMBERED, None, name="data.mat")


@pytest.mark.parametrize("packed", [False, True])
def test_other_variables_do_not_block_a_matlab_file(packed):
    thing = scipy.io.matlab.MatlabObject(np.array([(1.0,)], dtype=[("x", object)]), "Thing")
    others = {"A": scipy.sparse.eye(90_000, format="csc"), "B": thing, "C": {"inner": thing}, "note": "hello"}
    names = np.array(list("abcd"), dtype=object)
    scipy.io.savemat("data.mat", others | {"Y": WIDE.to_numpy(), "t": TIMES, "ids": names}, do_compression=packed)
    assert_reads(LONG, None, name="data.mat")


def test_numpy_names_dates_and_half_precision():
    half = WIDE.to_numpy().astype(np.float16)
    days = np.arange("2024-01-01", "2024-01-06", dtype="M8[D]")
    np.savez("a.npz", values=half, time=days, ids=list("abcd"), notes=np.array([{}]))
    assert_reads(LONG.assign(t=np.tile(days.astype(str), 4), y=half.ravel().astype(float)), None, name="a.npz")
    large = 2**62 + np.arange(4)
    np.savez("b.npz", id=np.repeat(large, 5), t=LONG["t"], y=LONG["y"])
    assert_reads(LONG.assign(curve=np.repeat(large.astype(str), 5)), None, name="b.npz")


def test_names_beyond_ascii_reach_fit_mat_whole():
    names = ["Zoë", "naïve café", "試料一", "\U0001f331"]
    LONG.replace({"curve": dict(zip("abcd", names, strict=True))}).to_csv("data.csv", index=False)
    bfda("fit", "data.csv", "-o", "out", "--write", "mat", *QUICK)
    assert [cell.item() for cell in scipy.io.loadmat("out/fit.mat")["curves"].ravel()] == names
