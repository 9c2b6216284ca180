#include "core/dense.hpp"

#include <Eigen/Cholesky>

#include "common/parallel.hpp"
#include "cpu/cpu.hpp"
#include "support.hpp"

namespace bfda {
namespace {

Matrix normal_matrix(Index rows, Index columns, std::uint64_t seed) {
  return dense::normals({seed, 0, 0, Purpose::subsample}, rows, columns);
}

TEST(Dense, EveryRoutineEqualsEigensAtSizesAroundItsBlocks) {
  for (const Index size : {7, 97, 257, 391, 483}) {
    const Matrix x = normal_matrix(size, size, 1), rows = normal_matrix(size / 2 + 3, size, 2);
    const Matrix identity = Matrix::Identity(size, size), gram = x * x.transpose(), product = rows * x;
    const Matrix definite = gram / size + identity, lower = definite.llt().matrixL();
    const Matrix inverse_lower = lower.triangularView<Eigen::Lower>().solve(identity);
    const Matrix forward = rows * inverse_lower.transpose(), backward = rows * inverse_lower;
    const Matrix inverse = inverse_lower.transpose() * inverse_lower;
    for (const std::string& name : cpu_instruction_sets()) {
      SCOPED_TRACE(name + " at size " + std::to_string(size));
      const InstructionSetOverride chosen(name);
      EXPECT_LT(rms(dense::gram(x) - gram), 1e-10);
      EXPECT_LT(rms(dense::product(rows, x) - product), 1e-10);
      const dense::Cholesky factor(definite);
      ASSERT_TRUE(factor.definite());
      EXPECT_LT(rms(factor.lower() - lower), 1e-12);
      EXPECT_LT(rms(factor.forward(dense::Panel(rows)).view() - forward), 1e-12);
      EXPECT_LT(rms(factor.backward(dense::Panel(rows)).view() - backward), 1e-12);
      EXPECT_LT(rms(factor.inverse() - inverse), 1e-12);
      dense::Panel triangle(lower);
      dense::solve_rows_backward(dense::Panel(lower), triangle, cpu::Shape::triangular);
      EXPECT_LT(rms(triangle.view() - identity), 1e-12);
    }
  }
}

TEST(Dense, EigendecompositionsMayRunOnSeveralThreads) {
  const Matrix matrix = dense::gram(normal_matrix(64, 64, 3));
  const Spectrum alone = decompose_symmetric(matrix);
  EXPECT_LT(rms(alone.vectors * alone.values.asDiagonal() * alone.vectors.transpose() - matrix), 1e-10);
  const ThreadLimit team(4);
  std::vector<double> differences(400);
  parallel_for(differences.size(),
               [&](std::size_t i) { differences[i] = rms(decompose_symmetric(matrix).vectors - alone.vectors); });
  EXPECT_THAT(differences, testing::Each(0));
}

}  // namespace
}  // namespace bfda
