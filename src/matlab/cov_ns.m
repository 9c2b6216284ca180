function C = cov_ns(pgrid, s, nu, rho)
%COV_NS The covariance of SIM_GFD's nonstationary process on the grid PGRID.

GausFD = simulate_curves({}, pgrid, 1, s, 1, nu, rho, 0);
C = GausFD.Cov_true;
end
