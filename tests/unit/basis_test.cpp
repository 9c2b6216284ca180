#include <fstream>
#include <nlohmann/json.hpp>

#include "basis/matern.hpp"
#include "basis/smoothing_spline.hpp"
#include "common/host_random.hpp"
#include "support.hpp"

namespace bfda {
namespace {

std::vector<double> random_sites(std::uint32_t seed, int count) {
  const Random random({1, 0, 0, Purpose::simulate_times}, seed);
  std::vector<double> sites{0};
  for (int i = 1; i < count; ++i) sites.push_back(sites.back() + std::exp(1.5 * random.normal(i)));
  return sites;
}

TEST(Splines, ReproduceACubicAndItsDerivativesOnAnySites) {
  for (int count = 4; count < 40; ++count) {
    const std::vector<double> sites = random_sites(count, count);
    const double end = sites.back();
    const Interval domain{-0.01, end + 0.01};
    const std::vector<double> times = evenly_spaced(domain, 50);
    const Eigen::ArrayXd x = as_vector(times) / end;
    for (const Interpolation& spline :
         {Interpolation::optimal(sites, domain), Interpolation::on_sites(sites, domain, 4)}) {
      const Matrix coefficients = spline.coefficients((as_vector(sites) / end).array().cube() + 2);
      EXPECT_LT(rms(spline.basis().evaluate(times, coefficients).array() - x.cube() - 2), 1e-9);
      EXPECT_LT(rms(spline.basis().evaluate(times, coefficients, 1).array() * end - 3 * x.square()), 1e-7);
      EXPECT_LT(rms(spline.basis().evaluate(times, coefficients, 2).array() * end * end - 6 * x), 1e-5);
    }
  }
}

TEST(Splines, OfOrderTwoAreTheBrokenLine) {
  const Interpolation line = Interpolation::on_sites({0, 1, 3, 4, 8}, {0, 8}, 2);
  const Matrix coefficients = line.coefficients(as_vector(std::array{1.0, 3.0, 2.0, 0.0, 4.0}));
  EXPECT_THAT(to_list(line.basis().evaluate(std::array{0.5, 2.0, 7.0, 8.0}, coefficients)),
              testing::ElementsAre(2, 2.5, 3, 4));
}

TEST(OptimalKnots, MakeTheSignFunctionOrthogonalToTheSplines) {
  const std::vector<double> sites = random_sites(3, 12);
  const std::vector<double> knots = optimal_knots(sites);
  const SplineBasis basis = SplineBasis::cubic({sites.front(), sites.back()}, std::span(sites).subspan(1, 10));
  Vector signed_sum = Vector::Zero(basis.size());
  Vector sum = signed_sum;
  for (const double time : evenly_spaced({sites.front(), sites.back()}, 400'000)) {
    const BasisRow row = basis.at(time);
    const bool flipped = (std::upper_bound(knots.begin(), knots.end(), time) - knots.begin()) % 2 == 1;
    signed_sum.segment<4>(row.first) += flipped ? Eigen::Vector4d(-row.values) : row.values;
    sum.segment<4>(row.first) += row.values;
  }
  EXPECT_LT(signed_sum.cwiseQuotient(sum).segment(3, 8).cwiseAbs().maxCoeff(), 1e-3);
}

TEST(OptimalKnots, AreMatlabs) {
  const char* folder = std::getenv("BFDA_REFERENCE_DATA");
  if (folder == nullptr) GTEST_SKIP() << "BFDA_REFERENCE_DATA is not set";
  const auto cases = nlohmann::json::parse(std::ifstream(std::string(folder) + "/toolbox/optknt.json"));
  ASSERT_FALSE(cases.empty());
  for (const auto& known : cases) {
    const std::vector<double> sites = known["tau"];
    EXPECT_THAT(Interpolation::optimal(sites, {sites.front(), sites.back()}).basis().knots(),
                testing::Pointwise(testing::DoubleNear(1e-8), known["knots"].get<std::vector<double>>()));
  }
}

TEST(Matern, HasTheClosedFormsOfHalfIntegerOrders) {
  for (const double d : {0.0, 1e-5, 0.3, 4.0}) {
    const double z = std::sqrt(5.0) * d;
    EXPECT_NEAR(matern_correlation(d, 0.5), std::exp(-d), 1e-14);
    EXPECT_NEAR(matern_correlation(d, 2.5), (1 + z + z * z / 3) * std::exp(-z), 1e-14);
  }
}

TEST(Matern, TheTableEqualsTheFunction) {
  for (const double nu : {0.5, 1.0, 3.5, 8.0}) {
    MaternTable table(nu);
    for (const double exponent : evenly_spaced({-20, 7}, 500)) {
      EXPECT_NEAR(table(std::exp(exponent)), matern_correlation(std::exp(exponent), nu), 1e-11)
          << nu << " " << exponent;
    }
  }
}

TEST(Matern, ItsFitRecoversTheParameters) {
  const std::vector<double> times = evenly_spaced({100, 300}, 25);
  const MaternShape shape = nearest_matern(times, 7 * MaternTable(3.1).among(as_vector(times) / 60), {2.5, 4}, {}, {});
  EXPECT_NEAR(shape.rho, 60, 0.1);
  EXPECT_NEAR(shape.nu, 3.1, 0.02);
}

TEST(SmoothingSpline, MinimisesItsCriterion) {
  // For values 0, 1, 0 at unit steps, Reinsch's equations give f = y - Q g / 2 with (2/3 + 6 / 2) g = -2 at p = 2/3.
  const std::array times{0.0, 1.0, 2.0};
  const SmoothingSpline spline =
      fit_smoothing_spline(times, std::array{0.0, 1.0, 0.0}, {-1, 3}, Steps{2.0 / 3, 1, 2.0 / 3});
  EXPECT_THAT(to_list(spline.basis.evaluate(times, spline.coefficients)),
              testing::Pointwise(testing::DoubleNear(1e-9), {3.0 / 11, 5.0 / 11, 3.0 / 11}));
}

TEST(SmoothingSpline, OfOnePointIsConstant) {
  const SmoothingSpline spline = fit_smoothing_spline(std::array{0.3}, std::array{5.0}, {0, 1}, {});
  EXPECT_NEAR(spline.basis.at(0.9).dot(spline.coefficients), 5, 1e-9);
}

}  // namespace
}  // namespace bfda
