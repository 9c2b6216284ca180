function [output, param] = BFDA(Y, T, param)
%BFDA Smooth curves, and estimate their mean and covariance.
%   [OUTPUT, PARAM] = BFDA(Y, T, PARAM) takes a cell of each curve's values, a cell of its times, and options from
%   SETOPTIONS_BFDA. NaN marks a missing value. PARAM comes back with the values that were estimated.
%
%   OUTPUT has Z (times x curves), Sigma and mu with their 95% bounds Z_CL, Z_UL, Sigma_CL, Sigma_UL and mu_CI;
%   Sigma_SE; rn and rs with rn_CI and rs_CI; rho, nu, residuals and pmin_vec; and Zt, each curve at its own times.
%   For babf the first three are Z_cgrid, Sigma_cgrid and mu_cgrid, and it adds Zeta, Sigma_zeta, mu_zeta with their
%   bounds, Sigma_zeta_SE, Btau, BT, Sigma_tau, mu_tau and optknots.
%
%   The work is done by the bfda program, which must be on the PATH.
%
%   See also SETOPTIONS_BFDA, SIM_GFD.

if nargin < 3
    param = setOptions_bfda();
end
if ~iscell(Y) || ~iscell(T) || numel(Y) ~= numel(T)
    error('bfda:input', 'Y and T must be cells with an entry for each curve.');
end
[folder, cleanup] = scratch_folder(); %#ok<ASGLU>
run_bfda([{'fit', '-o', folder, '--write', 'mat'}, write_curves(folder, Y, T, param), fit_flags(param, T, folder)]);

output = load(fullfile(folder, 'fit.mat'));
if numel(output.curves) ~= numel(Y)
    error('bfda:input', 'Some curves have no valid point in trange, so the columns would not match Y.');
end
output = rmfield(output, 'curves');
for k = 1:numel(Y)
    output.Zt{k} = in_given_order(output.Zt{k}, Y{k}, T{k}, param.trange, true);
    output.residuals{k} = in_given_order(output.residuals{k}, Y{k}, T{k}, param.trange, false);
    if isfield(output, 'BT')
        output.BT{k} = in_given_order(output.BT{k}, Y{k}, T{k}, param.trange, false);
    end
end
param.rho = output.rho;
param.nu = output.nu;
param.eval_grid = output.grid;
if strcmpi(param.smethod, 'babf')
    param.tau = output.tau;
    param.m = numel(output.tau);
end
end

function rows = in_given_order(sorted, values, times, trange, like_values)
% The program sorts each curve's points and drops those that it cannot use. This undoes both.
used = ~isnan(values(:)) & ~isnan(times(:));
if ~isempty(trange)
    used = used & times(:) >= trange(1) & times(:) <= trange(2);
end
points = [double(times(:)), double(values(:)), (1:numel(times))'];
points = sortrows(points(used, :));
rows = nan(numel(times), size(sorted, 2));
rows(points(:, 3), :) = sorted;
if like_values
    rows = reshape(rows, size(values));
end
end
