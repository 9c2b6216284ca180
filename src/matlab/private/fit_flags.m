function flags = fit_flags(param, T, folder)
%FIT_FLAGS The flags of `bfda fit` that mean what the toolbox's options do.

method = lower(param.smethod);
chains = 4;
draws = max(4, ceil(param.M / chains));
flags = {'--method', method, '--prior', param.prior, '--chains', chains, '--draws', draws, '--burnin', param.Burnin, ...
    '--residual-thin', min(param.resid_thin, draws), '--seed', next_seed(param.seed), '--mean-prior-weight', param.c};

% Under the automatic prior, an option that was left at its default is chosen from the data.
defaults = setOptions_bfda();
given = @(name) ~isempty(param.(name)) && (strcmp(param.prior, 'toolbox') || ~isequal(param.(name), defaults.(name)));
kernels = {'empirical', 'matern'};
pilots = {'css', 'pace'};
choices = {'rho', '--rho', param.rho; 'nu', '--nu', param.nu; 'delta', '--delta', param.delta; ...
    'w', '--noise-prior-spread', param.w; 'ws', '--scale-prior-spread', param.ws; ...
    'mat', '--kernel', kernels{1 + (param.mat ~= 0)}; 'pace', '--pilot', pilots{1 + (param.pace ~= 0)}};
for k = 1:size(choices, 1)
    if given(choices{k, 1})
        flags = [flags, choices(k, 2:3)]; %#ok<AGROW>
    end
end
if given('a') || given('b')
    flags = [flags, {'--precision-prior', sprintf('%.17g,%.17g', param.a, param.b)}];
end
if given('lamb_min') || given('lamb_step') || given('lamb_max')
    flags = [flags, {'--css-range', sprintf('%.17g:%.17g:%.17g', param.lamb_min, param.lamb_step, param.lamb_max)}];
end
for name = {'noise', 'period'}
    if isfield(param, name{1}) && ~isempty(param.(name{1}))
        flags = [flags, {['--', name{1}], param.(name{1})}]; %#ok<AGROW>
    end
end
if ~isempty(param.trange)
    flags = [flags, {sprintf('--domain=%.17g,%.17g', param.trange(1), param.trange(2))}];
end

grid = param.eval_grid;
tau = [];
if strcmp(method, 'babf')
    tau = param.tau;
    if isempty(tau) && given('m')
        flags = [flags, {'--basis-size', param.m}];
    end
elseif isempty(grid)
    times = cellfun(@(t) double(t(:)), T(:), 'UniformOutput', false);
    grid = unique(vertcat(times{:}));
    grid = grid(~isnan(grid));
    if ~isempty(param.trange)
        grid = grid(grid >= param.trange(1) & grid <= param.trange(2));
    end
end
files = {'--grid', grid; '--working-grid', tau; '--pilot-mean', param.mu_est; '--pilot-covariance', param.Sigma_est};
for k = 1:size(files, 1)
    if ~isempty(files{k, 2})
        flags = [flags, files(k, 1), {write_numbers(folder, files{k, 1}(3:end), files{k, 2})}]; %#ok<AGROW>
    end
end
end
