"""The report as a browser shows it, and progress as a terminal does."""

import os
import pty
import re
import shutil
import subprocess
from pathlib import Path

import covariate_process
import pandas as pd
import pytest
from program import PROGRAM, QUICK, SHAPES, bfda, fit, table


def rendered(page):
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--enable-logging=stderr",
    ]
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={Path('profile').absolute()}"]
    done = subprocess.run(
        ["chromium", *flags, *offline, "--dump-dom", Path(page).absolute().as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    )
    assert "CONSOLE" not in done.stderr, done.stderr
    body = done.stdout.split("<main")[1].split("</main>")[0]
    assert "NaN" not in re.sub(r'href="data:[^"]*"', "", body)
    return body


def test_the_report_opens_with_a_verdict_and_keeps_names_as_text(small):
    hostile = "</script><img src=x onerror=alert(1)>"
    data = table(small / "data.csv").replace({"curve": {"1": hostile}})
    fit(data.assign(t=pd.Timestamp("2024-01-01") + pd.to_timedelta((data["t"] * 300).round(), unit="D")), *QUICK)
    page = rendered("out/report.html")
    assert page.index("have not converged") < page.index("<svg")
    assert "&lt;/script&gt;&lt;img" in page
    assert "<img" not in page
    assert "2024-07" in page
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Curves",
        "Mean and components",
        "Covariance",
        "Residuals",
        "Traces",
        "Settings",
    ]
    assert page.count("<svg") >= 11


def test_the_report_draws_the_noise_and_opens_on_the_culprit():
    fit(SHAPES / "code999.csv.gz", *QUICK)
    page = rendered("out/report.html")
    assert page.index("'c5' at time 0.4") < page.index("<svg")
    assert "<h2>Noise</h2>" in page
    assert "#c62828" in page


def test_the_report_shows_subjects_and_groups():
    data = table(SHAPES.with_name("designs") / "trials.csv.gz").query("trial <= 3")
    fit(data, *QUICK, "--columns", "subject+trial,t,y", "--subject", "subject", "--terms", "group")
    page = rendered("out/report.html")
    assert {"Subjects", "Groups", "Effects"} <= set(re.findall("<h2>(.*?)</h2>", page))
    assert "lies between the 11 subjects" in page
    assert "Mean by group" in page


def test_a_failed_check_heads_the_report():
    fit(SHAPES / "pk-actual.csv.gz", *QUICK, "--basis-size", 4)
    page = rendered("out/report.html")
    assert page.index("The fit failed") < page.index("<svg")


def test_the_report_of_many_curves_is_a_sample():
    bfda("simulate", "-o", "sim", "-n", 3000, "-p", 10)
    bfda("fit", "sim/data.csv", "-o", "out", "--method", "pace", "--write", "report")
    assert Path("out/report.html").stat().st_size < 1e6
    assert "an even sample and the worst fits" in rendered("out/report.html")


def test_regression_has_a_report(small):
    fit(small / "data.csv", *QUICK).groupby("curve")["y"].mean().to_csv("y.csv")
    bfda("regress", "--response", "y.csv", "--predictor", "out", "-o", "reg")
    assert rendered("reg/report.html").count("<svg") == 3


def test_a_terminal_gets_a_bar_and_a_pipe_none(small):
    command = ["fit", small / "data.csv", "-o", "out", *map(str, QUICK)]
    # As bytes, since reading text turns each carriage return into a line feed.
    assert b"\r" not in subprocess.run([PROGRAM, *command], capture_output=True, check=True).stderr
    screen, terminal = pty.openpty()
    subprocess.run([PROGRAM, *command], stderr=terminal, stdout=subprocess.DEVNULL, check=True)
    assert re.search(rb"\rsample +\[", os.read(screen, 1 << 16))


def test_effects_classes_and_processes_have_their_pictures():
    made = covariate_process.draw(1, 30, 10)
    made.covariates.to_csv("x.csv", index=False)
    fit(made.data, *QUICK, "--covariates", "x.csv")
    assert "The baseline of arm is control." in rendered("out/report.html")
    bfda("classify", "out.csv", "--labels", "x.csv", "--label-column", "arm", "-o", "classes")
    assert re.findall("<h2>(.*?)</h2>", rendered("classes/report.html")) == [
        "Confusion",
        "Classes",
        "Certainty",
        "Classifiers",
    ]
    bfda(
        "regress",
        "--response",
        "x.csv",
        "--response-column",
        "dose",
        "--predictor",
        "out.csv",
        "--model",
        "gp",
        "-o",
        "gp",
    )
    assert "A Gaussian process compares" in rendered("gp/report.html")
