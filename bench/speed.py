"""Sweeps, rivals and whole runs, side by side. Writes speed.json and speed.png into the build directory."""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import gpu_gain
import jobs
import long_curves
import many_curves
from common import BUILD, bfda, print_table, summary

Row = dict[str, Any]
Rates = dict[str, float]
RANK = 20
LIKELIHOOD = "likelihood/value/n:4000/precision:"
# Forming Q and b; the factor, with the first solve; the second solve.
SOLVE_MULTIPLY_ADDS = (RANK * (RANK + 3) // 2) + (RANK * (RANK + 1) * (RANK + 5) // 6) + (RANK * (RANK + 1) // 2)
LIKELIHOOD_MULTIPLY_ADDS = SOLVE_MULTIPLY_ADDS - RANK * (RANK + 1) // 2  # no second solve
SWEEP_MULTIPLY_ADDS = SOLVE_MULTIPLY_ADDS + RANK * (RANK + 1) // 2 + RANK * (RANK + 3) // 2  # L z, and the scatter


def microbenchmarks() -> Rates:
    """Items per second: the best of several rounds, since a shared machine only ever slows a run."""
    mkl = next(Path(sys.prefix).glob("lib/libmkl_rt.so*"), None)
    environment = os.environ | ({"BFDA_MKL": str(mkl), "MKL_THREADING_LAYER": "SEQUENTIAL"} if mkl else {})
    command = [str(BUILD / "bfda_bench"), "--benchmark_format=json", "--benchmark_min_time=0.03"]
    rates: Rates = {}
    # At K = 20, about as many rounds, and as long, as JAX gets.
    for chosen in [".", *["n:4000/|^solve|^limit/multiply"] * 15] * 3:
        printed = subprocess.check_output([*command, f"--benchmark_filter={chosen}"], env=environment)
        for run in json.loads(printed)["benchmarks"]:
            if "items_per_second" in run:
                name = run["run_name"].removesuffix("/real_time")
                rates[name] = max(rates.get(name, 0), run["items_per_second"])
                rates |= {
                    f"{name}/{limit}": run[limit] for limit in ("memory_limit", "arithmetic_limit") if limit in run
                }
    return rates


def key(
    engine: str = "cpu",
    grid: str = "random",
    n: int = 4000,
    rank: int = RANK,
    precision: str = "double",
    threads: int = 1,
) -> str:
    return f"sweep/engine:{engine}/grid:{grid}/n:{n}/K:{rank}/precision:{precision}/threads:{threads}"


def add_jax(rates: Rates) -> None:
    """A process to a core, each with chains of its own: XLA's own threads gain nothing on batches this small."""
    if importlib.util.find_spec("jax") is None:
        return
    cores = sorted(os.sched_getaffinity(0))[:2]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS")}
    environment |= {"OPENBLAS_NUM_THREADS": "1"}
    for n, rank in [(4000, RANK), (400, 50), (400, 100), (400, 200)]:
        print(f"Compiling and timing JAX at K = {rank}", file=sys.stderr)
        command = [sys.executable, str(Path(__file__).with_name("jax_sweep.py")), str(n), str(rank)]
        processes = [
            subprocess.Popen(["taskset", "-c", str(core), *command], env=environment, stdout=subprocess.PIPE)
            for core in cores
        ]
        each = [float(process.communicate()[0]) for process in processes]
        rates[key("jax", n=n, rank=rank)] = max(each)
        rates[key("jax", n=n, rank=rank, threads=len(cores))] = sum(each)


def ratios(rates: Rates) -> list[Row]:
    rates = rates | {"mkl": max((rate for name, rate in rates.items() if "by:mkl" in name), default=0)}
    pairs = [
        *((f"`cpu` with {name} over `reference`", key(name), key("reference"), 1) for name in ("AVX512", "AVX2")),
        ("`cpu` over Eigen built for this machine", key(), key("native-eigen"), 1),
        ("mixed over double", key(precision="mixed"), key(), 1),
        ("two threads over one", key(threads=2), key(), 1),
        *((f"over JAX, {count} core(s)", key(threads=count), key("jax", threads=count), 1) for count in (1, 2)),
        ("over MKL compact, factor and solves", "solve/by:bfda", "mkl", 1),
        ("share of the FMA peak, factor and solves", "solve/by:bfda", "limit/multiply_adds", SOLVE_MULTIPLY_ADDS),
        ("share of the FMA peak, whole sweep (normals not counted)", key(), "limit/multiply_adds", SWEEP_MULTIPLY_ADDS),
        ("share of the FMA peak, likelihood", LIKELIHOOD + "double", "limit/multiply_adds", LIKELIHOOD_MULTIPLY_ADDS),
        *(
            (f"likelihood in {own} precision over a sweep in {other}", LIKELIHOOD + own, key(precision=other), 1)
            for own, other in (("double", "double"), ("mixed", "mixed"), ("mixed", "double"))
        ),
        *(
            (f"K = {k}, over {rival}", key(n=400, rank=k), key(rival, n=400, rank=k), 1)
            for k in (50, 100, 200)
            for rival in ("reference", "native-eigen", "jax")
        ),
    ]
    return [
        {"Measure": name, "Ratio": gain * rates[ours] / rates[theirs]}
        for name, ours, theirs, gain in pairs
        if rates.get(ours) and rates.get(theirs)
    ]


def whole_run(design: str, count: int, *flags: object, simulate: tuple[str, ...] = ()) -> Row:
    with tempfile.TemporaryDirectory(dir=BUILD) as name:
        print(f"Fitting {count} curves, {design}", file=sys.stderr)
        folder = Path(name)
        bfda("simulate", "-o", folder, "--design", design, "-n", count, *simulate)
        (folder / "truth.csv").unlink()
        usage = bfda("fit", folder / "data.csv", "-o", folder, *flags)
        result = summary(folder)
        report = sum(file.stat().st_size for file in folder.glob("report.html"))
    return {
        "Design": " ".join([design, *simulate]),
        "n": count,
        "K": result["rank"],
        "Precision": result["precision"],
        "Sweeps": result["draws"] + result["burnin"],
        "Converged": "yes" if result["diagnostics"]["converged"] else "no",
        **result["seconds"],
        "CPU s": usage.cpu_seconds,
        "ESS/s": result["diagnostics"]["min_ess"] / result["seconds"]["sample"],
        "Peak GiB": usage.peak_gib,
        "Noise/truth": result["noise_variance"]["mean"] / 1.25,
        "Report MB": report / 1e6,
    }


def growth(design: str, few: int, many: int, draws: int) -> Row:
    flags = ("--basis-size", RANK, "--draws", draws, "--burnin", 50, "--route", "gibbs", "--write", "none")
    small, large = (whole_run(design, count, *flags)["sample"] for count in (few, many))
    return {"Design": design, "Curves": f"{few:,} and {many:,}", "Few": small, "Many": large, "Ratio": large / small}


def draw(rates: Rates, runs: list[Row], file: Path) -> None:
    import matplotlib.pyplot as plt

    figure, (by_rank, by_count, phases) = plt.subplots(1, 3, figsize=(15, 4.2), layout="constrained")
    for engine in ("cpu", "reference", "native-eigen", "jax", "cuda"):
        known = {
            k: rates[name]
            for k in (10, 20, 50, 100, 200)
            if (name := key(engine, n=4000 if k == RANK else 400, rank=k)) in rates
        }
        if known:
            by_rank.loglog(list(known), list(known.values()), "o-", label=engine)
    for grid in ("random", "common"):
        counts = [100, 1000, 10_000, 100_000]
        by_count.loglog(counts, [rates[key(grid=grid, n=n)] for n in counts], "o-", label=grid)
    labels, left = [f"{run['Design']}, {run['n']}" for run in runs], [0.0] * len(runs)
    names = ("read", "prior", "sample", "summarise", "write")
    for phase in names:
        shares = [run[phase] / sum(run[name] for name in names) for run in runs]
        phases.barh(labels, shares, left=left, label=phase)
        left = [a + b for a, b in zip(left, shares, strict=True)]
    by_rank.set(xlabel="K", ylabel="curves per second, one thread")
    by_count.set(xlabel="curves", ylabel="curves per second, K = 20")
    phases.set(xlabel="share of a whole run")
    by_rank.legend()
    by_count.legend()
    phases.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(file, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--million",
        action="store_true",
        help="also fit a million curves, 20,000 long ones and the whole zoo: 15 GB of disk, and an hour",
    )
    parser.add_argument("--jobs", action="store_true", help="time only the whole jobs, beside the last release")
    parser.add_argument("--long", action="store_true", help="fit only the long curves")
    parser.add_argument("--many", action="store_true", help="fit only the many curves, beside the first release")
    parser.add_argument("--ten-million", action="store_true", help="also fit ten million curves: 10 GB of disk")
    parser.add_argument("--coverage", action="store_true", help="only check the bands of 20 fits of 100,000 curves")
    parser.add_argument(
        "--gpu-gain",
        type=float,
        nargs="?",
        const=1,
        metavar="SCALE",
        help="only estimate what a GPU would gain. At the full scale: 25 GB of disk, 16 GB of memory, and an hour",
    )
    arguments = parser.parse_args()
    if arguments.gpu_gain:
        gpu_gain.tables(arguments.gpu_gain)
        return
    if arguments.coverage:
        many_curves.coverage_table()
        return
    job_runs = {} if arguments.long or arguments.many else jobs.tables(arguments.million)
    if arguments.jobs:
        return
    long_runs = [] if arguments.many else long_curves.tables(arguments.million)
    many_runs = [] if arguments.long else many_curves.tables(arguments.million, arguments.ten_million)
    if arguments.long or arguments.many:
        return
    print("Timing sweeps", file=sys.stderr)
    rates = microbenchmarks()
    add_jax(rates)
    print_table("Items per second", [{"Benchmark": name, "Rate": rate} for name, rate in rates.items()])
    print_table("Ratios", ratios(rates))

    runs = [
        whole_run(design, 30, simulate=flags)
        for flags in ((), ("--nonstationary",))
        for design in ("common", "sparse", "random")
    ]
    runs += [whole_run("random", 1000), whole_run("random", 10_000), whole_run("common", 100_000)]
    print_table("Whole runs at the defaults, in seconds", runs)
    scaling = [growth("common", 1000, 100_000, 5000), growth("random", 4000, 40_000, 100)]
    print_table("Seconds of sampling for a fixed number of sweeps at K = 20", scaling)

    results = {"rates": rates, "ratios": ratios(rates), "defaults": runs, "fixed_length": scaling}
    results |= {"jobs": job_runs, "long": long_runs, "many": many_runs}
    (BUILD / "speed.json").write_text(json.dumps(results, indent=2))
    draw(rates, runs, BUILD / "speed.png")
    print(f"Wrote {BUILD / 'speed.json'} and {BUILD / 'speed.png'}")


if __name__ == "__main__":
    main()
