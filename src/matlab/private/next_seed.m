function seed = next_seed(seed)
%NEXT_SEED The given seed, or one from RAND's stream, so that seeding that stream makes a script repeatable.

if isempty(seed)
    seed = floor(rand() * 2^31);
end
end
