function [folder, cleanup] = scratch_folder()
%SCRATCH_FOLDER A new folder that is removed when CLEANUP is cleared.

folder = tempname();
mkdir(folder);
cleanup = onCleanup(@() remove(folder));
end

function remove(folder)
if exist('OCTAVE_VERSION', 'builtin')
    confirm_recursive_rmdir(false, 'local');
end
rmdir(folder, 's');
end
