function GausFD = sim_gfd_rgrid(n, p, au, bu, s, r, nu, rho, stat)
%SIM_GFD_RGRID Simulate N curves, each at P times of its own that are uniform between AU and BU.
%   The other arguments and the result are those of SIM_GFD. Mean_true and Cov_true are on P even steps.

GausFD = simulate_curves({'--design', 'random'}, linspace(au, bu, p), n, s, r, nu, rho, stat);
end
