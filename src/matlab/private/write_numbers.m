function file = write_numbers(folder, name, values)
%WRITE_NUMBERS Write all digits, a number to a line.

file = fullfile(folder, [name, '.txt']);
handle = fopen(file, 'w');
fprintf(handle, '%.17g\n', values);
fclose(handle);
end
