function GausFD = simulate_curves(flags, grid, n, s, r, nu, rho, stat)
%SIMULATE_CURVES Run `bfda simulate`, and return the toolbox's structure.

[folder, cleanup] = scratch_folder(); %#ok<ASGLU>
if ~stat
    flags = [flags, {'--nonstationary'}];
end
run_bfda([{'simulate', '-o', folder, '--grid', write_numbers(folder, 'grid', grid), '-n', n, '--sd', s, '--snr', r, ...
    '--nu', nu, '--rho', rho, '--seed', next_seed([])}, flags]);
read = @(name) dlmread(fullfile(folder, [name, '.csv']), ',', 1, 0); %#ok<DLMRD>
data = read('data');
truth = read('truth');
mean_function = read('truth-mean');
covariance = read('truth-covariance');
by_curve = @(column) mat2cell(column', 1, accumarray(data(:, 1), 1)');
GausFD = struct();
GausFD.Xtrue_cell = by_curve(truth(:, 3));
GausFD.Xraw_cell = by_curve(data(:, 3));
GausFD.Tcell = by_curve(data(:, 2));
GausFD.Cov_true = reshape(covariance(:, 3), numel(grid), numel(grid));
GausFD.Mean_true = mean_function(:, 2)';
end
