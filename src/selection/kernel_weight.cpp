#include "selection/candidate.hpp"

#include "common/parallel.hpp"
#include "condition/covariance_em.hpp"
#include "selection/progress.hpp"

namespace bfda {
namespace {

/// Follows the posterior mode of the covariance by EM, in coordinates where the kernel is the identity.
class ModePath {
 public:
  ModePath(const SampleLikelihood& training, const Vector& mean, const Matrix& root, const Matrix& rest,
           double noise_variance)
      : training_(training),
        root_(root),
        rest_(rest),
        transposed_(root.transpose()),
        whitened_(Matrix::Identity(root.cols(), root.cols())),
        now_{mean, dense::product(root, transposed_) + rest, noise_variance} {}

  void step(double weight) {
    const SampleLikelihood::Gradient terms = training_.gradient(now_);
    if (!std::isfinite(terms.log_likelihood)) return;
    const Matrix gradient = dense::product(dense::product(transposed_, terms.covariance), root_);
    whitened_ = covariance_em_step(whitened_, gradient, training_.curves(),
                                   Matrix::Identity(root_.cols(), root_.cols()), weight);
    now_.covariance = dense::product(dense::product(root_, whitened_), transposed_) + rest_;
  }

  /// Squared error, not likelihood: that would let a few outliers where the variance is tiny decide.
  [[nodiscard]] double score(const SampleLikelihood& test) const { return test.leave_one_out_errors(now_).sum(); }

 private:
  const SampleLikelihood& training_;
  const Matrix& root_;
  const Matrix& rest_;  // the covariance that is not sampled
  Matrix transposed_;
  Matrix whitened_;
  SampleLikelihood::Parameters now_;
};

/// The prior counts in whole curves without noise. A sparse or noisy one tells of a direction's variance only as the
/// square of the share s_k that its points explain. This is sum_k lambda_k s_k^2 / sum_k lambda_k, over a dense
/// curve's.
double curve_worth(const DataSummary& data, const Candidate& process) {
  const Spectrum kernel = decompose_symmetric(process.covariance);
  const Matrix root = process.interpolation.coefficients(kernel.root(kernel.values.size()));
  const Matrix information = process.likelihood(data).mean_score(process.parameters()).information;
  const Vector shares =
      dense::product(information, root).cwiseProduct(root).colwise().sum() / static_cast<double>(process.curves.size());
  const double worth = shares.cwiseAbs2().dot(kernel.values) / kernel.values.sum() / kDenseCurveWorth;
  return worth < 1 ? worth : 1;
}

}  // namespace

double most_kernel_weight(const DataSummary& data, const Matrix& covariance, double fitted) {
  // Counted as more than a third of them, it makes the bands too narrow. A rough curve holds many independent
  // stretches, though, and each tells of the kernel as a curve would. They number (tr C)^2 / tr C^2, which are
  // Satterthwaite's degrees of freedom.
  const double stretches = std::pow(covariance.trace(), 2) / covariance.squaredNorm();
  const double worth = fitted * (stretches - kSmoothStretches);
  return std::max({kLeastKernelWeight, std::min(data.curves / 3, 1000.0), std::min(worth, 1e4)});
}

double choose_kernel_weight(const DataSummary& data, const Candidate& process, const Matrix& root,
                            const Control& control) {
  // Very many curves would show the error of a kernel that was fitted to a few of them, in its weak directions first.
  const double fitted = data.is_subsampled ? static_cast<double>(process.curves.size()) : data.curves;
  double most = most_kernel_weight(data, process.covariance, fitted);
  if (data.is_subsampled) most = std::min(most, fitted / 3);
  most = std::min(most, kMostWeightPerDirection * static_cast<double>(root.cols()));
  most = std::max(kLeastKernelWeight, most * curve_worth(data, process));
  const Matrix rest = process.covariance - dense::product(root, root.transpose());
  return cross_validate_kernel_weight(data, process, root, rest, most, control);
}

double cross_validate_kernel_weight(const DataSummary& data, const Candidate& process, const Matrix& root_at_sites,
                                    const Matrix& rest_at_sites, double most, const Control& control) {
  const std::span<const CurveView> curves = process.curves;
  const SplineBasis& basis = process.interpolation.basis();
  const Matrix root = process.interpolation.coefficients(root_at_sites);
  const Vector mean = process.interpolation.coefficients(process.mean);
  const Matrix rest = process.interpolation.covariance(rest_at_sites);
  if (curves.size() < 2 * kWeightFolds) return most;
  std::vector<double> weights{most};
  while (weights.back() / 2.5 >= kLeastKernelWeight) weights.push_back(weights.back() / 2.5);

  const auto size = static_cast<double>(root.rows());
  const double work = process.likelihood(data).work() + size * size * static_cast<double>(root.cols());
  const int steps = static_cast<int>(std::clamp(6e7 / work, 3.0, 10.0));
  Matrix scores(std::ssize(weights), kWeightFolds);
  parallel_tasks(kWeightFolds, [&](std::size_t fold) {
    std::array<std::vector<CurveView>, 2> split;
    for (std::size_t i = 0; i < curves.size(); ++i) split[i % kWeightFolds == fold ? 1 : 0].push_back(curves[i]);
    const SampleLikelihood training(data, split[0], basis);
    const SampleLikelihood test(data, split[1], basis);
    ModePath path(training, mean, root, rest, process.noise_variance);
    for (Index w = 0; w < scores.rows(); ++w) {
      count_step(control);
      for (int step = 0; step < steps; ++step) path.step(weights[w]);
      scores(w, static_cast<Index>(fold)) = path.score(test);
    }
  });
  Index best = 0;
  scores.rowwise().sum().minCoeff(&best);
  return weights[best];
}

}  // namespace bfda
