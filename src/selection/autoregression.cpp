#include "selection/autoregression.hpp"

#include "condition/missing_entries.hpp"
#include "selection/constants.hpp"

namespace bfda {

/// For the pooled covariance L L' of p + 1 neighbours, row k of L^-1 is the whitening filter of order k (Pourahmadi,
/// 1999). The filters and the innovations' local variances are found by turns.
Autoregression::Autoregression(const Matrix& scatter, double curves) : variances_(Vector::Ones(scatter.rows())) {
  const Index size = scatter.rows();
  const auto affordable = static_cast<Index>(curves * static_cast<double>(size) / kValuesPerWeight);
  const Index order = std::clamp<Index>(affordable, 4, std::min(kMostOrder, size / 3));
  const auto reach = static_cast<Index>(kValuesPerVariance / curves / 2);
  for (int round = 0; round < 2; ++round) {
    Matrix pooled = Matrix::Zero(order + 1, order + 1);
    for (Index j = order; j < size; ++j)
      pooled += scatter.block(j - order, j - order, order + 1, order + 1) / variances_[j];
    pooled /= curves * static_cast<double>(size - order);
    filters_ = nearest_factor(pooled).forward(dense::Panel(Matrix::Identity(order + 1, order + 1))).view();
    const Vector own = Vector::NullaryExpr(size, [&](Index j) {
      const Index length = filter(j).size();
      return filter(j).dot(scatter.block(j + 1 - length, j + 1 - length, length, length) * filter(j)) / curves;
    });
    for (Index j = 0; j < size; ++j) {
      const Index first = std::max<Index>(0, j - reach);
      variances_[j] =
          std::max(own.segment(first, std::min(size, j + reach + 1) - first).mean(), kTinyShare * own.mean());
    }
  }
}

Matrix Autoregression::filtered(const Matrix& x) const {
  Matrix result(x.rows(), x.cols());
  for (Index j = 0; j < x.cols(); ++j)
    result.col(j).noalias() =
        x.middleCols(j + 1 - filter(j).size(), filter(j).size()) * (filter(j) / std::sqrt(variances_[j]));
  return result;
}

Matrix Autoregression::covariance() const {
  const Index size = variances_.size();
  Matrix root = Matrix::Zero(size, size);  // transposed
  for (Index j = 0; j < size; ++j) {
    const Index order = filter(j).size() - 1;
    root(j, j) = std::sqrt(variances_[j]);
    root.col(j).head(j) = -root.block(0, j - order, j, order) * filter(j).head(order);
    root.col(j) /= filter(j)[order];
  }
  return dense::gram(root.transpose());
}

double Autoregression::typical_variance() const {
  std::vector<double> variances = to_list(variances_);
  return sample_quantile(variances, 0.5);
}

Vector Autoregression::drift() const {
  const Vector medians = Vector::NullaryExpr(variances_.size(), [&](Index j) {
    std::vector<double> near = to_list(
        variances_.segment(std::clamp<Index>(j - kDriftWindow / 2, 0, variances_.size() - kDriftWindow), kDriftWindow));
    return sample_quantile(near, 0.5);
  });
  return medians / typical_variance();
}

Autoregression::Noise Autoregression::noise(double points) const {
  const Eigen::ArrayXd frequencies = Eigen::ArrayXd::LinSpaced(60, kPi / 16, kPi);
  const Vector weights = filter(variances_.size());
  const Eigen::ArrayXd lags = Eigen::ArrayXd::LinSpaced(weights.size(), 0, static_cast<double>(weights.size() - 1));
  const Eigen::ArrayXd spectrum = frequencies.unaryExpr([&](double frequency) {
    return typical_variance() / (std::pow(weights.dot((frequency * lags).cos().matrix()), 2) +
                                 std::pow(weights.dot((frequency * lags).sin().matrix()), 2));
  });
  Eigen::ArrayXd counts = spectrum;  // 0 on a peak, and 1 elsewhere
  double lowest = INFINITY;
  for (double& value : counts) {
    lowest = std::min(lowest, value);
    value = value > kHarmlessRatio * lowest ? 0 : 1;
  }
  // Whittle's likelihood, -n / 2 mean(log g + spectrum / g), for g = noise + a (w^2 + knee^2)^-(2 nu + 1) / 2 with its
  // aliases. The parameters are the logs of the noise, of the rest at the lowest frequency, of the knee and of 2 nu
  // + 1.
  const auto loss = [&](const Vector& logs, Vector* /*gradient*/) {
    constexpr int kAliases = 3;
    const double power = std::exp(logs[3]);
    Eigen::ArrayXd shape =
        Eigen::ArrayXd::Constant(spectrum.size(), std::pow((2 * kAliases + 1) * kPi, 1 - power) / (kPi * (power - 1)));
    for (int k = -kAliases; k <= kAliases; ++k)
      shape += ((frequencies + 2 * kPi * k).square() + std::exp(2 * logs[2])).pow(-power / 2);
    const Eigen::ArrayXd model = std::exp(logs[0]) + std::exp(logs[1]) * shape / shape[0];
    return points / 2 * (counts * (model.log() + spectrum / model)).mean();
  };
  const double least = spectrum.minCoeff(), most = spectrum.maxCoeff();
  const auto fit = [&](double lowest_power, double highest_power) {
    return minimise(loss, {Eigen::Array4d(least / 2, spectrum[0], 0.1, lowest_power).log(),
                           Eigen::Array4d(least / 100, least / 100, 0.01, 2).log(),
                           Eigen::Array4d(2 * most, 10 * most, 1, highest_power).log(), 0.05, 400});
  };
  const Minimum walk = fit(2, 2), free = fit(4, 17);
  const Vector& best = (walk.value < free.value + kRandomWalkAllowance ? walk : free).point;
  return {std::exp(best[0]), least, std::exp(best[3]) < 2 * kRandomWalkNu + 1};
}

}  // namespace bfda
