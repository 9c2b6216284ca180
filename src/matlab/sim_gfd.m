function GausFD = sim_gfd(pgrid, n, s, r, nu, rho, dense, cgrid, stat)
%SIM_GFD Simulate N curves on the grid PGRID, or on a random share DENSE of it if CGRID is 0.
%   The process has mean 3 sin 4t, standard deviation S and a Matern correlation of smoothness NU and range RHO, and is
%   scaled and warped if STAT is 0. The noise has standard deviation S / R. The result has the cells Xtrue_cell,
%   Xraw_cell and Tcell, and Mean_true and Cov_true on the grid.
%
%   See also SIM_GFD_RGRID, BFDA.

flags = {};
if ~cgrid
    flags = {'--design', 'sparse', '--keep', dense};
end
GausFD = simulate_curves(flags, pgrid, n, s, r, nu, rho, stat);
end
