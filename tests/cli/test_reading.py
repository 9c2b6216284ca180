"""Files as people save them give the curves of the clean file."""

import csv
import gzip
import io
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xlwt
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from program import QUICK, bfda, fit, refusal, summary, table
from reading import CLEAN, LONG, NUMBERED, TIMES, WIDE, assert_reads, read

SAME_AS_CLEAN = {
    "semicolons and decimal commas": LONG.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": LONG.to_csv(index=False, decimal=","),
    "tabs": LONG.to_csv(index=False, sep="\t"),
    "blanks": LONG.to_string(index=False),
    "all quoted, CRLF": LONG.to_csv(index=False, quoting=csv.QUOTE_ALL, lineterminator="\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "titles": "Growth study, 2024\nExported:,2024-01-05\n\n,,\n" + CLEAN + "\n\n",
    "comments": "# a note, with commas\n" + CLEAN.replace("\nb,", "\n# next\nb,", 1),
    "commented header": "# " + CLEAN,
    "units": CLEAN.replace("y\n", "y\n,years,cm\n", 1),
    "groups above the header": "Who,Measured,Measured\n" + LONG[["curve", "y", "t"]].to_csv(index=False),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "pandas index": LONG.to_csv(),
    "R row names": LONG.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "no header": LONG.to_csv(index=False, header=False),
    "other names and order": LONG.set_axis(["Subject ID", "Age (years)", "VALUE"], axis=1)
    .iloc[:, ::-1]
    .assign(sex="f", site=3)
    .to_csv(index=False),
    "unknown names": LONG.set_axis(["foo", "bar", "baz"], axis=1).to_csv(index=False),
    "joined files": CLEAN.replace("\nc,", "\ncurve,t,y\nc,", 1),
    "wide": WIDE.to_csv(),
    "wide with labels": WIDE.add_prefix("day_").rename_axis("id").to_csv(),
    "wide with a covariate": WIDE.rename_axis("id").reset_index().assign(sex="m").to_csv(index=False),
    "wide after a group and an age": WIDE.set_index([["x"] * 4, [31, 45, 28, 50]], append=True)
    .rename_axis(["id", "group", "age"])
    .to_csv(),
    "a pivot table": pd.concat({"y": WIDE.rename_axis(index="id", columns="time")}, axis=1).to_csv(),
    "labelled times": LONG.assign(t="Week " + LONG["t"].astype(str)).to_csv(index=False),
    "durations": LONG.assign(t=pd.to_timedelta(LONG["t"], unit="h")).to_csv(index=False),
    "wide columns": WIDE.T.rename_axis("Time").to_csv(),
    "wide columns, no title": WIDE.T.to_csv(),
    "wide columns, the time last": WIDE.T.assign(time=TIMES).to_csv(index=False),
    "wide columns with remarks": WIDE.T.rename_axis("t").assign(note=["", "redone", "", "ok", ""]).to_csv(),
    "first rows without numbers": LONG[["curve", "y", "t"]].to_csv(index=False).replace("t\n", "t\na,,\nb,NA,NA\n", 1),
    "wide, a first curve without numbers": WIDE.add_prefix("day_").reindex(list("zabcd")).to_csv(),
}


@pytest.mark.parametrize("kind", SAME_AS_CLEAN)
def test_an_ordinary_file_reads_as_the_clean_one(kind):
    assert_reads(LONG, SAME_AS_CLEAN[kind])


def typed_rows(text):
    rows = list(csv.reader(io.StringIO(text)))
    return [
        [
            pd.to_numeric(cell, errors="coerce") if cell[-1:].isdigit() and cell.replace(".", "").isdigit() else cell
            for cell in row
        ]
        for row in rows
    ]


COMMAS = [
    kind for kind, text in SAME_AS_CLEAN.items() if isinstance(text, str) and ";" not in text and text.count(",") > 20
]


@pytest.mark.parametrize("kind", [kind for kind in COMMAS if kind not in ("CR", "commented header")])
def test_a_table_reads_the_same_from_a_workbook(kind):
    text = re.sub("# .*", "# a note", SAME_AS_CLEAN[kind])
    pd.DataFrame(typed_rows(text)).to_excel("book.xlsx", header=False, index=False)
    assert_reads(LONG, None, name="book.xlsx")


FRAMED = {
    "titles": {"skiprows": 4},
    "comments": {"comment": "#"},
    "units": {"skiprows": [1]},
    "CR": {"lineterminator": "\r"},
    "groups above the header": {"skiprows": 1},
    "no header": {"names": ["foo", "bar", "baz"]},
    "joined files": {"skiprows": [11]},
    "a pivot table": {"header": [0, 1], "index_col": 0},
}


@pytest.mark.parametrize("kind", COMMAS)
def test_a_table_reads_the_same_from_a_frame(kind, package):
    frame = pd.read_csv(io.StringIO(SAME_AS_CLEAN[kind]), **FRAMED.get(kind, {}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = package.fit(frame, method="css", grid=2).fitted[["curve", "t", "y"]]
    pd.testing.assert_frame_equal(found, LONG, check_dtype=False)


def test_a_baseline_before_labelled_times_is_time_zero():
    visits = WIDE.add_prefix("Week ").rename(columns={"Week 0.5": "Baseline"})
    assert_reads(LONG.replace({"t": {0.5: 0.0}}), visits.to_csv())


def test_spectra_may_run_from_high_to_low():
    spectra = WIDE.T.reindex([*TIMES, 6.0, 7.0], fill_value=1.5).rename_axis("cm-1")
    assert_reads(read(spectra.rename_axis("t").to_csv()), spectra[::-1].to_csv())


def test_standard_input():
    assert_reads(LONG, None, name="-", input=CLEAN)


@settings(max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    names=st.lists(st.text("aZ09 ë€,;\"'=-#\n", min_size=1, max_size=6), min_size=3, max_size=3, unique=True),
    values=st.lists(st.floats(-1e9, 1e9).map(lambda value: round(value, 5)), min_size=14, max_size=14),
    dialect=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    order=st.permutations(["curve", "t", "y"]),
)
def test_any_names_and_numbers_survive_any_dialect_and_our_own_output(names, values, dialect, encoding, order):
    data = pd.DataFrame(
        {"curve": np.repeat([f"n{name}" for name in names], 5), "t": TIMES * 3, "y": [*values, 2e9 + 0.5]}
    )
    text = data[order].to_csv(index=False, sep=dialect[0], decimal=dialect[1], quoting=csv.QUOTE_NONNUMERIC)
    first = read(text.encode(encoding))
    assert sorted(first.itertuples(index=False)) == sorted(data.itertuples(index=False))
    assert_reads(first, Path("out/fitted.csv").read_bytes())


def test_repeats_order_and_single_points():
    rows = CLEAN + "a,2.0,2.4\nlone,1,5\n"
    Path("sorted.csv").write_text(rows)
    fitted = fit("sorted.csv", *QUICK)
    assert len(fitted.query("curve == 'a' and t == 2")) == 2
    header, *lines = rows.splitlines()
    Path("shuffled.csv").write_text("\n".join([header, *np.random.default_rng(1).permutation(lines)]))
    assert fit("shuffled.csv", *QUICK, out="again").equals(fitted)
    widths = table("out/curves.csv").eval("width = upper - lower").groupby("curve")["width"].mean()
    assert widths.idxmax() == "lone"


def test_missing_values_drop_points_and_are_counted():
    assert_reads(LONG, CLEAN + "a,7,\na,8,NA\nb,7,NaN\nb,8,.\nc,7,#N/A\nghost,1,NA\n")
    assert summary("out")["missing"] == 6
    assert "'ghost'" in summary("out")["warnings"][0]
    assert len(read(WIDE.to_csv() + "e,1.0,1.1,1.2,NaN,NaN\nf,1.0,2.0\n")) == 25


def test_names_stay_as_written_and_formulas_are_guarded():
    names = {"a": "007", "b": "7", "c": "Zoë", "d": "=SUM(A1)"}
    assert set(read(LONG.replace({"curve": names}).to_csv(index=False).encode("cp1252"))["curve"]) == {
        "007",
        "7",
        "Zoë",
        "'=SUM(A1)",
    }
    bfda("predict", "out", "--at", "out/fitted.csv", "-o", "again.csv")
    assert table("again.csv")["curve"].equals(table("out/fitted.csv")["curve"])


def test_doubtful_rows_and_columns_get_a_warning():
    read(WIDE.assign(age=[3, 5, 4, 6]).rename(index={"d": "Total"}).to_csv())
    row, column = summary("out")["warnings"]
    assert "'Total' was taken for a curve" in row
    assert "headings are no times: 'age'" in column


def test_a_narrow_domain_counts_what_it_leaves_out():
    assert len(read(CLEAN, "--domain", "1,4")) == 12
    assert "8 of the 20 points" in summary("out")["warnings"][0]


DATES = pd.to_datetime(["2023-12-30", "2024-01-02", "2024-02-13", "2024-02-29", "2024-11-05"])


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%Y%m%d"]
)
def test_dates_come_back_as_dates(spelling):
    dated = LONG.assign(t=np.tile(DATES.strftime(spelling), 4))
    assert_reads(LONG.assign(t=np.tile(DATES.strftime("%Y-%m-%d"), 4)), dated.to_csv(index=False))
    assert table("out/mean.csv")["t"].tolist() == ["2023-12-30", "2024-11-05"]


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%dT15:30:00Z", "%Y-%m-%d 17:30+02:00", "%m/%d/%Y 3:30 PM", "%Y-%m-%d 15:30:00.000"]
)
def test_date_times_come_back_in_utc(spelling):
    dated = LONG.assign(t=np.tile(DATES.strftime(spelling), 4))
    assert_reads(LONG.assign(t=np.tile(DATES.strftime("%Y-%m-%d 15:30:00"), 4)), dated.to_csv(index=False))


@pytest.mark.parametrize(
    ("text", "flags", "second_point"),
    [
        ("curve,t,y\na,01/02/2024,1\na,01/03/2024,2\na,01/04/2024,4\n", "--date-order mdy", ["2024-01-03", 2]),
        ('curve,t,y\na,1,"1,234"\na,2,"2,345"\na,3,"3,100"\n', "--decimal comma", [2, 2.345]),
        ("curve,t,left,right\na,1,1,2\na,2,2,3\na,3,3,1\n", "--columns curve,t,left", [2, 2]),
        ("3,1,4,1,5\n9,2,6,5,3\n5,8,9,7,9\n", "--layout wide", [2, 1]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(text, flags, second_point):
    Path("data.txt").write_text(text)
    assert flags.split()[0] in refusal("fit", "data.txt", "-o", "out")
    assert read(text, *flags.split()).loc[1, ["t", "y"]].tolist() == second_point


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("d,9,4.1x", "line 22, column 3"),
        ("d,9,-inf", "line 22, column 3"),
        ("d,9,1,5", "line 22 has 4 fields"),
        ("d,9", "line 22 ends before 'y'"),
        ('"d,9,1', "line 22, column 1: a quote is not closed"),
    ],
)
def test_a_bad_row_is_placed(row, message):
    Path("bad.csv").write_text(CLEAN + row)
    assert message in refusal("fit", "bad.csv", "-o", "out")


@pytest.mark.parametrize("value", ["inf", "#DIV/0!", "about 3", "4.1x"])
def test_a_bad_value_in_the_first_row_is_not_taken_for_a_unit(value):
    read(CLEAN)
    Path("response.csv").write_text(f"curve,y\na,{value}\nb,1\nc,2\nd,4\n")
    assert "line 2, column 2" in refusal("regress", "--response", "response.csv", "--predictor", "data.txt", "-o", "r")


def test_workbooks():
    dated = LONG.assign(t=np.tile(DATES, 4))
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"note": ["read me"]}).to_excel(book, sheet_name="Notes", index=False)
        dated.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
    assert_reads(dated.astype({"t": str}), None, name="book.xlsx")
    with pd.ExcelWriter("book.xlsx", mode="a") as book:
        WIDE.to_excel(book, sheet_name="Wide")
    assert "--sheet" in refusal("fit", "book.xlsx", "-o", "out")
    assert_reads(LONG, None, "--sheet", "Wide", name="book.xlsx")

    old = xlwt.Workbook()
    sheet = old.add_sheet("Data")
    for i, row in enumerate([LONG.columns, *LONG.itertuples(index=False)]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    old.save("book.xls")
    assert_reads(LONG, None, name="book.xls")


def test_matlab_and_numpy_files():
    scipy.io.savemat("matrix.mat", {"Y": WIDE.to_numpy().T, "t": TIMES})
    cells = np.empty((2, 4), dtype=object)
    for i in range(4):
        cells[:, i] = [WIDE.to_numpy()[i], np.array(TIMES)]
    scipy.io.savemat("cells.mat", {"set": {"Xraw_cell": cells[0], "Tcell": cells[1]}}, do_compression=True)
    np.savez_compressed("arrays.npz", values=np.asfortranarray(WIDE.to_numpy()), time=TIMES)
    np.save("long.npy", NUMBERED.to_numpy(dtype=">f8"))
    for name in ("matrix.mat", "cells.mat", "arrays.npz", "long.npy"):
        assert_reads(NUMBERED, None, name=name)
        Path("cut").write_bytes(Path(name).read_bytes()[:-60])
        assert "cut short" in refusal("fit", "cut", "-o", "out"), name


def test_the_toolboxs_own_file(reference):
    path = str(reference / "toolbox/Simu_Data.mat")
    assert "'GausFD_cgrid'" in refusal("fit", path, "-o", "out")
    assert_reads(
        table(reference / "toolbox/stationary-sparse/data.csv"), None, "--variable", "GausFD_ucgrid", name=path
    )


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: CLEAN.encode() + b"a" * 100_000 + b",1,2\n", "field is longer"),
        (lambda: b"1" * 80_000_000, "longer than the limit"),
        (lambda: b"1," * 1_500_000 + b"\n", "limit of 1200000 columns"),
        (lambda: gzip.compress(CLEAN.encode() + b"\n" * 100_000_000, 6), "unpacks to more than"),
        (lambda: zipped(bytes(100_000_000)), "unpacks to more than"),
        (lambda: gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (lambda: bytes(range(256)) * 20, "binary"),
    ],
)
def test_limits_and_damage_are_named(make, message):
    Path("data").write_bytes(make())
    assert message in refusal("fit", "data", "-o", "out")


def test_the_pooled_grid_has_a_limit():
    bfda("simulate", "-o", "sim", "--design", "random", "-n", 60)
    assert "use --method babf" in refusal("fit", "sim/data.csv", "-o", "out", "--method", "bhm")


@pytest.mark.parametrize("name", ["n=", "site:"])
def test_a_first_curve_whose_name_ends_like_a_label_is_kept(name):
    rows = [(curve, t) for curve in (name, "u", "v") for t in range(5)]
    Path("data.csv").write_text("curve,t,y\n" + "".join(f"{curve},{t},{t * t % 7}.5\n" for curve, t in rows))
    bfda("fit", "data.csv", "-o", "out", "--method", "css", "--write", "none")
    assert summary("out")["observations"] == len(rows)
