function param = setOptions_bfda(varargin)
%SETOPTIONS_BFDA Options for BFDA, from pairs of a name and a value.
%   PARAM = SETOPTIONS_BFDA('smethod', 'bhm', 'M', 10000, ...)
%
%   smethod       'babf' (default), 'bhm', 'bgp', 'bfpca', 'css' or 'pace'
%   M, Burnin     draws in all (10000), and sweeps that each chain discards (2000)
%   cgrid         accepted, but the kind of grid is detected
%   mat           1 for a Matern prior kernel (default), 0 for the pilot covariance
%   pace          1 for the PACE pilot (default), 0 for smoothing splines
%   mu_est, Sigma_est   your own pilot, on the pooled or the working grid
%   rho, nu       the Matern range and smoothness (estimated)
%   delta, c      the prior weights of the covariance (5) and of the mean (1)
%   w, ws         the spreads of the priors of the noise precision (1) and the scale (0.1)
%   a, b          the Gamma prior of bfpca's precisions (0.001)
%   m, tau        the length of babf's working grid (20), or the grid itself
%   eval_grid     where to report the curves (the pooled grid, if it is small)
%   trange        the first and last time to model
%   lamb_min, lamb_step, lamb_max   the smoothing spline's weights (0.9, 0.01, 0.99)
%   resid_thin    the fit test uses every so-manyth draw (10)
%   prior         'toolbox' (default), or 'auto' to choose from the data what is left at its default
%   sd            a cell like Y, of the values' known standard deviations
%   noise         'auto' (default), 'constant', or any of 'robust,by-curve,by-time,by-level,correlated'
%   period        the time after which every curve repeats
%   seed          the random seed (drawn from RAND's stream)
%
%   Known errors, a period, and noise that is not constant need the prior 'auto'.
%
%   See also BFDA.

param = struct('smethod', 'babf', 'M', 10000, 'Burnin', 2000, 'cgrid', 1, 'mat', 1, 'pace', 1, ...
    'mu_est', [], 'Sigma_est', [], 'rho', [], 'nu', [], 'delta', 5, 'c', 1, 'w', 1, 'ws', 0.1, ...
    'a', 0.001, 'b', 0.001, 'm', 20, 'tau', [], 'eval_grid', [], 'trange', [], ...
    'lamb_min', 0.9, 'lamb_step', 0.01, 'lamb_max', 0.99, 'resid_thin', 10, 'prior', 'toolbox', 'seed', [], ...
    'sd', [], 'noise', 'auto', 'period', []);
if mod(nargin, 2) ~= 0
    error('bfda:options', 'setOptions_bfda takes pairs of a name and a value.');
end
names = fieldnames(param);
for k = 1:2:nargin
    % M and m differ only in case, so an exact match comes first.
    match = find(strcmp(varargin{k}, names));
    if isempty(match)
        match = find(strcmpi(varargin{k}, names));
    end
    if isempty(match)
        error('bfda:options', 'Argument %d is none of the options: %s.', k, strjoin(names', ', '));
    end
    param.(names{match}) = varargin{k + 1};
end
end
