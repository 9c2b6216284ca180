function words = write_curves(folder, Y, T, param)
%WRITE_CURVES Write the data, and return the arguments with which the program reads them.

if ~isfield(param, 'sd') || isempty(param.sd)
    Xraw_cell = Y; %#ok<NASGU>
    Tcell = T; %#ok<NASGU>
    words = {fullfile(folder, 'curves.mat')};
    save(words{1}, 'Xraw_cell', 'Tcell', '-v6');
    return
end
counts = cellfun(@numel, Y(:));
if ~iscell(param.sd) || ~isequal(cellfun(@numel, param.sd(:)), counts, cellfun(@numel, T(:)))
    error('bfda:input', 'sd must be a cell with a standard deviation for each value of Y and time of T.');
end
words = {fullfile(folder, 'points.csv'), '--columns', 'curve,t,y,sd'};
handle = fopen(words{1}, 'w');
fprintf(handle, 'curve,t,y,sd\n');
for k = find(counts)'
    points = [repmat(k, counts(k), 1), double(T{k}(:)), double(Y{k}(:)), double(param.sd{k}(:))];
    fprintf(handle, '%d,%.17g,%.17g,%.17g\n', points');
end
fclose(handle);
end
