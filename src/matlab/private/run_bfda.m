function run_bfda(words)
%RUN_BFDA Run the program with a cell of strings and numbers. Its errors and warnings become MATLAB's.

command = 'bfda';
for k = 1:numel(words)
    word = words{k};
    if ~ischar(word)
        word = sprintf('%.17g', word);
    end
    command = [command, ' ''', strrep(word, '''', '''\'''''), '''']; %#ok<AGROW>
end
if ~exist('OCTAVE_VERSION', 'builtin')
    % MATLAB puts its own, older C++ and HDF5 libraries first on this path.
    command = ['env -u LD_LIBRARY_PATH ', command];
end
[status, text] = system([command, ' --quiet 2>&1']);
if status == 127
    error('bfda:program', 'The bfda program is not on the PATH, or lacks a library: %s', strtrim(text));
elseif status ~= 0
    error('bfda:failed', '%s', strtrim(text));
elseif ~isempty(strtrim(text))
    warning('bfda:warning', '%s', strtrim(strrep(text, 'warning: ', '')));
end
end
