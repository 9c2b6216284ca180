"""The replacement for the MATLAB toolbox, under Octave."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from program import PROGRAM, ROOT


def octave(script):
    if not shutil.which("octave-cli"):
        pytest.skip("Octave is not installed")
    awkward = Path('it\'s a "folder" $HOME').absolute()
    awkward.mkdir()
    Path("script.m").write_text(script)
    environment = os.environ | {
        "PATH": f"{Path(PROGRAM).parent}:{os.environ['PATH']}",
        "TMPDIR": str(awkward),
        "TMP": str(awkward),
    }
    done = subprocess.run(
        ["octave-cli", "--norc", "--path", ROOT / "src/matlab", "script.m"],
        capture_output=True,
        text=True,
        check=False,
        env=environment,
    )
    assert done.returncode == 0, done.stderr
    assert not list(awkward.iterdir())
    return done.stdout


def test_every_method_has_the_toolboxs_fields_and_shapes():
    octave("""
        rand('seed', 1); grid = linspace(0, pi/2, 15);
        sim = sim_gfd(grid, 12, sqrt(5), 2, 3.5, 0.5, 0.6, 0, 0);
        assert(sim.Cov_true, cov_ns(grid, sqrt(5), 3.5, 0.5));
        assert([size(sim.Tcell), size(sim.Xraw_cell{1}), size(sim.Mean_true)], [1 12 1 9 1 15]);
        quick = {'M', 200, 'Burnin', 30};
        for method = {'bhm', 'bgp', 'bfpca', 'css'}
          param = setOptions_bfda('smethod', method{1}, quick{:}, ...
            'prior', 'auto', 'mat', ~strcmp(method{1}, 'bhm'));
          out = BFDA(sim.Xraw_cell, sim.Tcell, param);
          assert([size(out.Z), size(out.Z_CL), size(out.Sigma_UL), size(out.Sigma_SE)], [15 12 15 12 15 15 15 15]);
          assert([size(out.mu), size(out.mu_CI)], [15 1 15 2]);
          assert([size(out.rn_CI), size(out.rs_CI), size(out.pmin_vec)], [1 2 1 2 1 12]);
          assert(corr(cell2mat(out.Zt)', cell2mat(sim.Xtrue_cell)') > 0.9);
        end
        sim = sim_gfd_rgrid(12, 15, 0, pi/2, sqrt(5), 2, 3.5, 0.5, 1);
        sim.Tcell{1} = fliplr(sim.Tcell{1}); sim.Xraw_cell{1} = fliplr(sim.Xraw_cell{1});
        param = setOptions_bfda(quick{:}, 'm', 8, 'eval_grid', grid, 'trange', [0 pi/2]);
        [out, param] = BFDA(sim.Xraw_cell, sim.Tcell, param);
        assert([size(out.Z_cgrid_UL), size(out.Zeta_CL)], [15 12 8 12]);
        assert([size(out.Sigma_zeta_SE), size(out.mu_zeta_CI)], [8 8 8 2]);
        assert([size(out.Sigma_cgrid_CL), size(out.mu_cgrid_CI)], [15 15 15 2]);
        assert([size(out.optknots), size(param.tau)], [1 12 1 8]);
        assert(out.BT{1} * out.Zeta(:, 1), out.Zt{1}', 1e-9);
        assert(out.Btau * out.Sigma_zeta * out.Btau', out.Sigma_tau, 1e-9);
        assert(out.Btau * out.mu_zeta, out.mu_tau, 1e-9);
        assert(corr(mean(out.residuals{1}, 2), (sim.Xraw_cell{1} - out.Zt{1})') > 0.9);
        try, BFDA(sim.Xraw_cell, sim.Tcell, setOptions_bfda('delta', 1)); catch problem, end
        assert(~isempty(strfind(problem.message, '--delta must be above 2')));
    """)


def test_the_papers_listing_runs(reference):
    listing = (reference.parent / "paper.tex").read_text().split("\\begin{verbatim}")[1].split("\\end{verbatim}")[0]
    Path("Examples/Data").mkdir(parents=True)
    printed = octave(
        listing.replace("pgrid, sf,", "pgrid, s,")
        + f"""
        load('{reference}/toolbox/Simu_Data.mat');
        out = BFDA(GausFD_cgrid.Xraw_cell, GausFD_cgrid.Tcell, setOptions_bfda('smethod', 'bhm', 'ws', 1, 'seed', 1));
        printf('\\n%g', rmse(out.Z, cell2mat(GausFD_cgrid.Xtrue_cell)));"""
    )
    print(printed)
    assert float(printed.split()[-1]) < 0.40


def test_known_errors_noise_and_a_period_reach_the_program():
    octave("""
        rand('seed', 1); randn('seed', 1);
        T = repmat({(0:19) / 20}, 1, 12);
        Z = cellfun(@(t) randn * sin(2 * pi * t), T, 'UniformOutput', false);
        sd = cellfun(@(t) 0.02 + (rand(size(t)) < 0.3), T, 'UniformOutput', false);
        Y = cellfun(@(z, s) z + s .* randn(size(z)), Z, sd, 'UniformOutput', false);
        error_with = @(varargin) rmse(cell2mat(Z), cell2mat(getfield(BFDA(Y, T, ...
          setOptions_bfda('smethod', 'bhm', 'prior', 'auto', 'M', 200, 'Burnin', 50, varargin{:})), 'Zt')));
        assert(error_with('sd', sd, 'period', 1) < 0.3 * error_with('noise', 'constant'));
    """)
