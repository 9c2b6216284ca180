#include "basis/matern.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

namespace bfda {
namespace {

// With z = sqrt(2 nu) d, the correlation is the mean of exp(-z^2 exp(-s) / 4), where exp(s) is Gamma with the shape nu.
// The trapezoid rule in s converges geometrically (Trefethen and Weideman, 2014), and its sum of Gaussians stays
// definite. Doubling z shifts the nodes by a whole number, so that one table of polynomials serves every octave and
// every nu.
constexpr int kNodesPerOctave = 12;
constexpr double kNodeStep = 2 * std::numbers::ln2 / kNodesPerOctave;
/// Beyond these, the Gamma density is 0 to rounding, and a Gaussian is 0 or 1.
constexpr int kLastNode = 40, kMostOffset = 44, kLeastOffset = -330;

/// Horner's rule on the even and the odd terms side by side.
template <int Terms>
double evaluate(const Eigen::Array<double, Terms, 1>& polynomial, double x) {
  const double square = x * x;
  Eigen::Array2d sums = polynomial.template tail<2>();
#pragma GCC unroll 8
  for (int k = Terms - 4; k >= 0; k -= 2) sums = sums * square + polynomial.template segment<2>(k);
  return sums[0] + x * sums[1];
}

}  // namespace

double matern_correlation(double distance, double nu) {
  const double z = std::sqrt(2 * nu) * std::abs(distance);
  if (z < 1e-12) return 1;
  if (z > 600) return 0;
  return std::min(1.0, 2 * std::pow(z / 2, nu) / std::tgamma(nu) * bessel_k(nu, z));
}

MaternTable::MaternTable(double nu) : scale_(std::sqrt(2 * nu)), stride_(nu > 4 ? 1 : 2) {
  constexpr double kLogNegligible = -36, kStep = 1e-4;
  const double log_normaliser = log_gamma(nu);
  const double digamma = (log_gamma(nu * (1 + kStep)) - log_gamma(nu * (1 - kStep))) / (2 * kStep * nu);
  const double lowest = std::max((kLogNegligible + log_normaliser) / nu / kNodeStep,
                                 double{kNodesPerOctave * kLowestOctave - kMostOffset});
  const int count = static_cast<int>((kLastNode - lowest) / stride_) + 1;
  first_node_ = kLastNode - stride_ * (count - 1);
  weights_.resize(2, count);
  for (int j = 0; j < count; ++j) {
    const double s = kNodeStep * (first_node_ + stride_ * j);
    const double weight = stride_ * kNodeStep * std::exp(nu * s - std::exp(s) - log_normaliser);
    weights_.col(j) << weight, weight * nu * (s - digamma);
  }
  pieces_.reserve(kOctaves);
}

const MaternTable::Polynomial& MaternTable::gaussian(int offset, int half) {
  static const std::vector<Polynomial> kTable = [] {
    using Square = Eigen::Matrix<double, kTerms, kTerms>;
    // The interpolant at Chebyshev's points, first in his polynomials and then in powers.
    const Polynomial angles = (Polynomial::LinSpaced(0, kTerms - 1) + 0.5) * std::numbers::pi / kTerms;
    Square to_series, to_powers = Square::Identity();
    for (int k = 0; k < kTerms; ++k) to_series.row(k) = (k * angles).cos() * (k == 0 ? 1.0 : 2.0) / kTerms;
    for (int k = 2; k < kTerms; ++k) {
      to_powers.col(k) = -to_powers.col(k - 2);
      to_powers.col(k).tail<kTerms - 1>() += 2 * to_powers.col(k - 1).head<kTerms - 1>();
    }
    const Polynomial points = angles.cos() / 4;
    std::vector<Polynomial> table;
    for (int own = kLeastOffset; own <= kMostOffset; ++own) {
      for (const double middle : {1.25, 1.75}) {
        // Less 1, so that the terms of a nearly constant piece keep their digits.
        const Polynomial values = (-(middle + points).square() * std::exp(own * kNodeStep) / 4).expm1();
        table.emplace_back(to_powers * (to_series * values.matrix()))[0] += 1;
      }
    }
    return table;
  }();
  return kTable[2 * (std::max(offset, kLeastOffset) - kLeastOffset) + half];
}

void MaternTable::make_piece(int index) {
  const int octave = kLowestOctave + index / 2, half = index % 2;
  Piece piece{Polynomial::Zero(), Polynomial::Zero(), Polynomial::Zero()};
  for (int j = 0; j < weights_.cols(); ++j) {
    const int offset = kNodesPerOctave * octave - first_node_ - stride_ * j;
    if (offset > kMostOffset) continue;
    const Polynomial& own = gaussian(offset, half);
    piece.correlation += weights_(0, j) * own;
    piece.by_log_nu += weights_(1, j) * own;
  }
  // z is in proportion to x + 5 or x + 7, and to the root of nu.
  for (int k = 1; k < kTerms; ++k) {
    piece.by_log_distance[k] += k * piece.correlation[k];
    piece.by_log_distance[k - 1] += (5 + 2 * half) * k * piece.correlation[k];
  }
  piece.by_log_nu += piece.by_log_distance / 2;
  pieces_.push_back(piece);
  places_.at(index) = static_cast<int>(pieces_.size());
}

/// The exponent and the leading bit of z's mantissa name the piece, and its other bits are the place.
std::pair<const MaternTable::Piece*, double> MaternTable::locate(double distance) {
  constexpr unsigned kPlaceBits = 51;
  constexpr int kBias = 1023;
  constexpr double kLeast = 0x1p-40, kMost = 0x1p8;  // the lowest octave's start, and the highest one's
  const auto bits = std::bit_cast<std::uint64_t>(std::clamp(scale_ * distance, kLeast, kMost));
  const int index = static_cast<int>(bits >> kPlaceBits) - 2 * (kBias + kLowestOctave);
  if (places_[index] == 0) make_piece(index);
  const auto place = static_cast<std::int64_t>(bits & ((std::uint64_t{1} << kPlaceBits) - 1));
  return {&pieces_[places_[index] - 1], static_cast<double>(place) * 0x1p-50 - 1};
}

double MaternTable::operator()(double distance) {
  if (!(distance > 0)) return 1;
  const auto [piece, x] = locate(distance);
  return evaluate(piece->correlation, x);
}

MaternTable::Value MaternTable::expand(double distance) {
  if (!(distance > 0)) return {1, 0, 0};
  const auto [piece, x] = locate(distance);
  return {evaluate(piece->correlation, x), evaluate(piece->by_log_distance, x), evaluate(piece->by_log_nu, x)};
}

Matrix MaternTable::among(const Vector& positions, double circumference) {
  Matrix matrix(positions.size(), positions.size());
  for (Index j = 0; j < positions.size(); ++j) {
    for (Index i = j; i < positions.size(); ++i)
      matrix(i, j) = matrix(j, i) = (*this)(separation(positions[i], positions[j], circumference));
  }
  return matrix;
}

MaternShape nearest_matern(std::span<const double> times, const Matrix& covariance, Interval nu_range,
                           std::optional<double> rho, std::optional<double> nu) {
  const double range = times.back() - times.front();
  const Vector unit = (as_vector(times).array() - times.front()) / range;
  const Vector inverse_sd =
      covariance.diagonal().cwiseMax(1e-12 * covariance.diagonal().maxCoeff()).cwiseSqrt().cwiseInverse();
  const Matrix target = inverse_sd.asDiagonal() * covariance * inverse_sd.asDiagonal();
  Search search{Eigen::Vector2d(std::log(0.3), std::log(3.0)), Eigen::Vector2d(std::log(1e-3), std::log(nu_range.from)),
                Eigen::Vector2d(std::log(100.0), std::log(nu_range.to)), 1e-13};
  if (rho) search.lower[0] = search.upper[0] = std::log(*rho / range);
  if (nu) search.lower[1] = search.upper[1] = std::log(*nu);
  const Minimum best = minimise(
      [&](const Vector& logs, Vector* /*gradient*/) {
        return (MaternTable(std::exp(logs[1])).among(unit * std::exp(-logs[0])) - target).array().square().mean();
      },
      search);
  return {rho.value_or(range * std::exp(best.point[0])),
          nu.value_or(std::clamp(std::exp(best.point[1]), nu_range.from, nu_range.to))};
}

}  // namespace bfda
