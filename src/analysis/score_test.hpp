// Tests that a term of a penalised regression is zero, given the others. A term's own penalty plays no part in its
// test, so choosing that penalty does not bias it.
#pragma once

#include <bfda/control.hpp>

#include "analysis/penalised.hpp"

namespace bfda {

/// A term's columns of the design, in octaves: those of its first 2 basis functions, of the next 2, then of 4, 8 and so
/// on. Each octave has the same expected share of a test's statistic, so that a smooth effect is found most easily and
/// a rough one is still found.
using Octaves = std::vector<std::vector<Index>>;

/// Of a term with blocks of `size` columns that start at `firsts`: one block, or one for each indicator of a factor.
Octaves octaves_of(const std::vector<Index>& firsts, Index size);

/// For independent normal errors of one variance: the score test in the mixed model whose random effects are the other
/// blocks' curved parts, with their penalties chosen without the term. For one octave and no other block, the F test.
double normal_score_test(const NormalEquations& equations, const std::vector<SmoothBlock>& blocks, const Octaves& term);

/// Gives the rows of the design and the responses of one of the independent clusters. It is called from threads.
using ClusterRows = std::function<std::pair<Matrix, Vector>(std::size_t)>;

/// A p-value for each term, whose null distribution is that of flipping the signs of the clusters' scores. So errors
/// may differ in variance, and be correlated within a cluster. `penalty` is that of the whole model.
std::vector<double> sign_flip_tests(const NormalEquations& equations, const std::vector<Octaves>& terms,
                                    const Vector& penalty, std::size_t clusters, const ClusterRows& rows_of,
                                    const Control& control);

}  // namespace bfda
