#include "prior/process_fit.hpp"

#include "common/parallel.hpp"
#include "core/run.hpp"

namespace bfda {
namespace {

using Want = SampleLikelihood::Want;

/// Follows the posterior mode of the covariance by EM, in coordinates where the kernel is the identity.
class ModePath {
 public:
  ModePath(const SampleLikelihood& training, const Vector& mean, const Matrix& root, double noise_variance)
      : training_(training),
        mean_(mean),
        root_(root),
        transposed_(root.transpose()),
        whitened_(Matrix::Identity(root.cols(), root.cols())),
        covariance_(dense::product(root, transposed_)),
        noise_(noise_variance) {}

  void step(double weight) {
    const auto terms = training_.evaluate(mean_, covariance_, noise_, Want::gradient);
    if (!std::isfinite(terms.log_likelihood)) return;
    const Matrix left = dense::product(whitened_, transposed_);
    const Matrix change = dense::product(dense::product(left, terms.matrix), left.transpose());
    whitened_ = (training_.curves() * whitened_ + (change + change.transpose()) / 2) / (weight + training_.curves());
    whitened_.diagonal().array() += weight / (weight + training_.curves());
    covariance_ = dense::product(dense::product(root_, whitened_), transposed_);
  }

  /// Squared error, not likelihood: that would let a few outliers where the variance is tiny decide.
  [[nodiscard]] double score(const SampleLikelihood& test) const {
    return test.evaluate(mean_, covariance_, noise_, Want::held_out_error).squared_error;
  }

 private:
  const SampleLikelihood& training_;
  const Vector& mean_;
  const Matrix& root_;
  Matrix transposed_;
  Matrix whitened_;
  Matrix covariance_;
  double noise_;
};

}  // namespace

double choose_kernel_weight(const Survey& survey, const ProcessFit& process, const Matrix& root, double noise_variance,
                            const Control& control) {
  constexpr double kLeast = 3;
  constexpr std::size_t kFolds = 4;
  const std::span<const CurveView> curves = process.curves();
  // The kernel was fitted to these same curves. Counted as more than a third of them, it makes the bands too narrow.
  const double most = std::max(kLeast, std::min(survey.curves / 3, 1000.0));
  if (curves.size() < 2 * kFolds) return most;
  std::vector<double> weights{most};
  while (weights.back() / 2.5 >= kLeast) weights.push_back(weights.back() / 2.5);

  const auto size = static_cast<double>(root.rows());
  const double work = process.likelihood().work() + size * size * static_cast<double>(root.cols());
  const int steps = static_cast<int>(std::clamp(6e7 / work, 3.0, 10.0));
  Matrix scores(std::ssize(weights), kFolds);
  parallel_for(kFolds, [&](std::size_t fold) {
    std::array<std::vector<CurveView>, 2> split;
    for (std::size_t i = 0; i < curves.size(); ++i) split[i % kFolds == fold ? 1 : 0].push_back(curves[i]);
    const SampleLikelihood training(survey, split[0], process.interpolation().basis());
    const SampleLikelihood test(survey, split[1], process.interpolation().basis());
    ModePath path(training, process.mean(), root, noise_variance);
    for (Index w = 0; w < scores.rows(); ++w) {
      check_stop(control);
      for (int step = 0; step < steps; ++step) path.step(weights[w]);
      scores(w, static_cast<Index>(fold)) = path.score(test);
    }
  });
  Index best = 0;
  scores.rowwise().sum().minCoeff(&best);
  return weights[best];
}

}  // namespace bfda
