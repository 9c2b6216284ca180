#include <numeric>

#include "common/host_random.hpp"
#include "cpu/cpu.hpp"
#include "cpu/dense.hpp"
#include "support.hpp"

namespace bfda {
namespace {

constexpr Address kAddress{0xFEDCBA9876543210ULL, 3, 17, Purpose::curve};

TEST(Philox, GivesThePublishedAnswers) {
  const auto words = [](Words counter, std::uint64_t key) {
    const Words bits = HostPhilox::generate(counter, key);
    return std::array{bits.x, bits.y, bits.z, bits.w};
  };
  using testing::ElementsAre;
  EXPECT_THAT(words({0, 0, 0, 0}, 0), ElementsAre(0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8));
  EXPECT_THAT(words({~0U, ~0U, ~0U, ~0U}, ~0ULL), ElementsAre(0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd));
  EXPECT_THAT(words({0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344}, 0x299f31d0a4093822ULL),
              ElementsAre(0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1));
}

Matrix vector_normals(Index items, Index count) {
  std::vector<std::uint32_t> ids(items);
  std::iota(ids.begin(), ids.end(), 0U);
  cpu::Panel normals(items, count);
  cpu::fill_normals(kAddress, ids.data(), normals);
  return normals.view();
}

TEST(Normals, VectorRegistersGiveTheScalarNumbers) {
  const Matrix expected = Matrix::NullaryExpr(203, 43, [](Index i, Index k) { return Random(kAddress, i).normal(k); });
  for (const std::string& name : cpu_instruction_sets()) {
    const InstructionSetOverride chosen(name);
    EXPECT_LT((vector_normals(203, 43) - expected).cwiseAbs().maxCoeff(), 1e-13) << name;
  }
}

TEST(Normals, HaveTheMomentsOfIndependentStandardNormals) {
  const Eigen::ArrayXXd z = vector_normals(100'000, 5);
  for (Index k = 0; k < z.cols(); ++k) {
    for (const auto& [power, moment] : {std::pair(1, 0), {2, 1}, {3, 0}, {4, 3}}) {
      EXPECT_LT(std::abs(z_score(z.col(k).pow(power), moment)), kZBound) << k << " " << power;
    }
    for (Index j = 0; j < k; ++j) {
      EXPECT_LT(std::abs(z_score(z.col(j) * z.col(k))), kZBound);
      EXPECT_LT(std::abs(z_score((z.col(j) * z.col(k)).square(), 1)), kZBound);
    }
  }
}

TEST(Gamma, HasItsMeanVarianceAndSkew) {
  for (const double shape : {0.2, 1.0, 2.5, 40.0, 1e7}) {
    const Eigen::ArrayXd draws =
        Vector::NullaryExpr(100'000, [&](Index i) { return Random(kAddress, i).gamma(shape) - shape; });
    EXPECT_LT(std::abs(z_score(draws)), kZBound) << shape;
    EXPECT_LT(std::abs(z_score(draws.square(), shape)), kZBound) << shape;
    EXPECT_LT(std::abs(z_score(draws.cube(), 2 * shape)), kZBound) << shape;
  }
}

/// Without curves, the population step draws from the prior.
TEST(InverseWishart, HasItsMeanAndVariance) {
  constexpr double kDelta = 12.5;
  constexpr double kScale = 2;
  const CurveStatistics nothing{3, {}, {0, 3}, {}, std::vector<double>(9)};
  const auto engine = cpu_backend()->engine(nothing, {{.delta = kDelta}, 5, 1, false, {1, 0, 0}, {}});
  Eigen::ArrayXXd entries(40'000, 3);
  for (Index i = 0; i < entries.rows(); ++i) {
    engine->set_state(0, {to_list(Matrix::Identity(3, 3)), {0, 0, 0}, 1, kScale});
    engine->draw_curves({}, i);
    engine->draw_population({}, i);
    const Population state = engine->state(0);
    const Matrix root = as_square(state.root).triangularView<Eigen::Lower>().solve(Matrix::Identity(3, 3));
    entries.row(i) << root.row(0).squaredNorm(), root.row(2).squaredNorm(), root.row(1).dot(root.row(2));
  }
  constexpr double kMean = kScale / (kDelta - 2);
  for (const Index diagonal : {0, 1}) {
    EXPECT_LT(std::abs(z_score(entries.col(diagonal), kMean)), kZBound);
    EXPECT_LT(std::abs(z_score((entries.col(diagonal) - kMean).square(), 2 * kMean * kMean / (kDelta - 4))), kZBound);
  }
  EXPECT_LT(std::abs(z_score(entries.col(2))), kZBound);
  EXPECT_LT(std::abs(z_score(entries.col(2).square(), kScale * kMean / ((kDelta - 1) * (kDelta - 4)))), kZBound);
}

}  // namespace
}  // namespace bfda
