"""Effects, simultaneous bands, classification and regression by a Gaussian process, beside what is usually done."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import BUILD, bfda, print_table, rmse, summary
from covariate_process import EFFECTS, GRID, MEAN, draw, holds

Row = dict[str, Any]
ON_GRID = ("--grid", f"0:1:{len(GRID)}", "--write", "csv", "--threads", 1)


def one_study(count: int, points: int, seed: int) -> Row:
    study = draw(seed, count, points)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        study.data.to_csv(folder / "data.csv", index=False)
        study.covariates.to_csv(folder / "x.csv", index=False)
        command = ("fit", folder / "data.csv", "-o", folder, *ON_GRID)
        bfda(*command, "--covariates", folder / "x.csv", "--bands", "simultaneous")
        curves, mean, effects, tests = (
            pd.read_csv(folder / f"{n}.csv") for n in ("curves", "mean", "effects", "tests")
        )
        truth = np.array(list(EFFECTS.values()))
        row = {
            "Curves": holds(curves, study.curves),
            "Mean": holds(mean, MEAN),
            "Effects": holds(effects[effects["term"] != "idle"], truth[:2]),
            "False alarms": float(tests["p_value"].iloc[-1] < 0.05),
        }
        if points < len(GRID) and seed % 4 == 0:
            bfda(*command)
            smooth = pd.read_csv(folder / "curves.csv")["mean"].to_numpy().reshape(count, -1)
            x = study.covariates
            design = np.column_stack([x["dose"], x["arm"] == "treated", x["idle"], np.ones(count)]).astype(float)
            row["RMSE"] = rmse(effects["mean"].to_numpy().reshape(3, -1)[:2], truth[:2])
            row["Smoothing first"] = rmse(np.linalg.lstsq(design, smooth, rcond=None)[0][:2], truth[:2])
    return row


def studies(replicates: int) -> list[Row]:
    rows = []
    for number, (name, count, points) in enumerate([("common", 60, len(GRID)), ("sparse", 200, 4)]):
        with ThreadPoolExecutor(2) as pool:
            results = pool.map(partial(one_study, count, points), range(number * replicates, (number + 1) * replicates))
        rows.append({"Design": f"{name}: {count} curves of {points}"} | dict(pd.DataFrame(results).mean()))
    return rows


def logistic_loss(data: pd.DataFrame, labels: pd.Series, answers: pd.Series) -> float:
    """Of ridge logistic regression on the curves joined by straight lines, tuned by cross-validation."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import log_loss
    from sklearn.model_selection import GridSearchCV
    from sklearn.preprocessing import StandardScaler

    grid = np.unique(data["t"])
    rows = pd.DataFrame(
        {name: np.interp(grid, own["t"], own["y"]) for name, own in data.sort_values("t").groupby("curve")}
    ).T
    rows[:] = StandardScaler().fit(rows.loc[labels.index]).transform(rows)
    search = GridSearchCV(LogisticRegression(max_iter=2000), {"C": np.logspace(-3, 3, 7)}, scoring="neg_log_loss")
    return float(log_loss(answers, search.fit(rows.loc[labels.index], labels).predict_proba(rows.loc[answers.index])))


def labelled_sets(folder: Path) -> list[Row]:
    rows: list[Row] = []
    for name, best in pd.read_csv(folder / "peers.csv").groupby("data")["accuracy"].max().items():
        data, given = folder / f"{name}.csv", folder / f"{name}.labels.csv"
        labels, answers = (
            pd.read_csv(folder / f"{name}.{part}.csv", index_col=0)["label"] for part in ("labels", "answers")
        )
        with tempfile.TemporaryDirectory() as scratch:
            usage = bfda("classify", data, "--labels", given, "-o", scratch)
            table = pd.read_csv(Path(scratch) / "probabilities.csv").pivot(
                index="curve", columns="label", values="probability"
            )
            model = summary(Path(scratch))["model"]
        rows.append(
            {
                "Set": name,
                "Mostly": model,
                "Accuracy": float((table.loc[answers.index].idxmax(axis=1) == answers).mean()),
                "Best rival": best,
                "Log loss": float(-np.mean([np.log(table.loc[pair]) for pair in answers.items()])),
                "Logistic's": logistic_loss(pd.read_csv(data), labels, answers),
                "s": usage.seconds,
            }
        )
    return [*rows, {"Set": "mean"} | dict(pd.DataFrame(rows).mean(numeric_only=True))]


def tecator(folder: Path) -> list[Row]:
    """Fat, learned from curves 1 to 172 and predicted for the others."""
    fat = pd.read_csv(folder / "tecator.covariates.csv")[["curve", "fat"]]
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        fat[:172].to_csv(out / "fat.csv", index=False)
        for model in ("linear", "gp"):
            bfda(
                "regress",
                "--response",
                out / "fat.csv",
                "--predictor",
                folder / "tecator.csv",
                "--model",
                model,
                "-o",
                out / model,
            )
            fitted, truth = pd.read_csv(out / model / "fitted.csv")[172:], fat.iloc[172:, 1]
            covered = float(((fitted["new_lower"] <= truth) & (truth <= fitted["new_upper"])).mean())
            rows.append({"Model": model, "RMSE": rmse(fitted["mean"], truth), "Within their intervals": covered})
    return rows


def cost_of_covariates(count: int = 100_000) -> list[Row]:
    with tempfile.TemporaryDirectory(dir=BUILD) as scratch:
        folder = Path(scratch)
        bfda("simulate", "-o", folder, "--design", "random", "-n", count)
        covariates = pd.DataFrame(np.random.default_rng(1).normal(size=(count, 5)), range(1, count + 1), list("abcde"))
        covariates.to_csv(folder / "x.csv", index_label="curve")
        command = ("fit", folder / "data.csv", "-o", folder, "--write", "none")
        plain, adjusted = bfda(*command).seconds, bfda(*command, "--covariates", folder / "x.csv").seconds
    return [{"Without": plain, "With": adjusted, "Ratio": adjusted / plain}]


def tables(reference: Path | None, replicates: int) -> None:
    print_table(f"Simultaneous 95% bands, tests at 5% and effects, over {replicates} simulations", studies(replicates))
    print_table("Seconds for 100,000 curves and five covariates", cost_of_covariates())
    if reference:
        print_table("Classification", labelled_sets(reference / "labelled"))
        print_table("Tecator's fat content", tecator(reference / "real"))
