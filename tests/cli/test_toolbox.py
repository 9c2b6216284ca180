"""The posterior against the MATLAB toolbox's, given its pilots."""

import json

import numpy as np
import pytest
from program import fit, rms, summary, table


@pytest.mark.parametrize(
    ("data", "method"),
    [
        ("stationary-common", "bhm"),
        ("stationary-common", "babf"),
        ("stationary-random", "babf"),
        ("stationary-common", "bgp"),
    ],
)
def test_the_posterior_is_the_toolboxs(reference, data, method):
    run = reference / "toolbox" / data / method
    prior = json.loads((run / "prior.json").read_text())
    fitted = fit(
        run.parent / "data.csv",
        *("--prior", "toolbox", "--method", method, "--scale-prior-spread", prior["ws"], "--draws", 2500),
        *("--pilot-mean", run / "pilot-mean.csv", "--pilot-covariance", run / "pilot-covariance.csv"),
    )
    used = summary("out")["prior"]
    assert used["working_grid"] == pytest.approx(prior["tau"])
    assert [used["rho"], used["nu"]] == pytest.approx([prior["rho"], prior["nu"]], rel=1e-3)
    assert [used["noise_shape"], used["scale_shape"]] == pytest.approx([prior["a"], prior["as"]])

    theirs = table(run / ("fitted.csv" if method == "babf" else "curves.csv"))
    width = theirs["upper"] - theirs["lower"]
    distance = rms((fitted["mean"] - theirs["mean"]) / (width / 3.92))
    ratios = (fitted["upper"] - fitted["lower"]) / width
    print(f"{data} {method}: means {distance:.3f} sd, widths {np.mean(ratios):.4f}, rms {rms(ratios - 1):.4f}")
    assert distance < 0.06
    assert rms(ratios - 1) < 0.03
