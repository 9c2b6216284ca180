#include "reference/subjects.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Core>

#include "common/host_random.hpp"

namespace bfda::reference {
namespace {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using MatrixView = Eigen::Map<const Matrix>;

/// From the precision and the score, and the item's normals.
Vector draw_normal(const Matrix& precision, const Vector& score, const Random& random) {
  const Eigen::LLT<Matrix> factor(precision);
  if (factor.info() != Eigen::Success) return Vector::Constant(score.size(), NAN);
  const Vector normals = Vector::NullaryExpr(score.size(), [&](Eigen::Index k) { return random.normal(k); });
  return factor.solve(score) + factor.matrixU().solve(normals);
}

/// Adds the packed e e', and then e x'.
void add_moments(const Vector& e, const Vector& x, double* sums) {
  for (Eigen::Index i = 0; i < e.size(); ++i) {
    for (Eigen::Index j = 0; j <= i; ++j) *sums++ += e[i] * e[j];
  }
  Eigen::Map<Matrix>(sums, e.size(), x.size()) += e * x.transpose();
}

class ReferenceSubjectPass final : public SubjectPass {
 public:
  explicit ReferenceSubjectPass(const SubjectStatistics& data) : data_(data), at_(data), rank_(data.rank) {}

  std::vector<double> draw(std::span<const SubjectParameters> chains, std::uint64_t seed,
                           std::uint32_t sweep) override {
    std::vector<double> sums(chains.size() * at_.size());
    for (std::uint32_t chain = 0; chain < chains.size(); ++chain) {
      for (std::size_t i = 0; i < data_.subjects(); ++i)
        draw_subject(i, chains[chain], {seed, chain, sweep, Purpose::curve}, &sums[std::size_t{chain} * at_.size()]);
    }
    return sums;
  }

 private:
  struct Curve {
    Matrix gram;
    Vector h, x;
  };

  [[nodiscard]] Curve curve(std::size_t j) const {
    const double* packed = &data_.grams[std::size_t{data_.patterns[j]} * at_.triangle()];
    const auto entry = [&](Eigen::Index a, Eigen::Index b) {
      return packed[packed_index(static_cast<int>(std::max(a, b)), static_cast<int>(std::min(a, b)))];
    };
    return {Matrix::NullaryExpr(rank_, rank_, entry), MatrixView(&data_.projections[j * rank_], rank_, 1),
            MatrixView(&data_.design[j * data_.terms], data_.terms, 1)};
  }

  void draw_subject(std::size_t i, const SubjectParameters& given, const Address& address, double* sums) const {
    const MatrixView within(given.within.data(), rank_, rank_), precision(given.precision.data(), rank_, rank_);
    const MatrixView coefficients(given.coefficients.data(), rank_, data_.terms);
    const double r = given.noise_precision;

    // Integrating v out turns a curve's statistics (G, h) into (G - G C G, h - G C h), which add up.
    Matrix information = precision * MatrixView(given.between.data(), rank_, rank_) * precision;
    Vector score = Vector::Zero(rank_);
    for (std::size_t j = data_.starts[i]; j < data_.starts[i + 1]; ++j) {
      const auto [gram, h, x] = curve(j);
      const Vector centred = r * (h - gram * coefficients * x);
      const Eigen::LLT<Matrix> factor(precision + r * gram);
      information += r * gram - r * gram * factor.solve(r * gram);
      score += centred - r * gram * factor.solve(centred);
    }
    // The normals are those of z = P u.
    const Vector u = within * draw_normal(within * information * within, within * score,
                                          Random(address.with(Purpose::subject), data_.subject_ids[i]));
    add_moments(u, curve(data_.starts[i]).x.head(data_.subject_terms), sums + SubjectSumsLayout::between());

    for (std::size_t j = data_.starts[i]; j < data_.starts[i + 1]; ++j) {
      const auto [gram, h, x] = curve(j);
      const Vector centre = coefficients * x + u;
      const Vector v = draw_normal(precision + r * gram, r * (h - gram * centre), Random(address, data_.curve_ids[j]));
      const Vector residual = h - gram * (centre + v);
      add_moments(v, x, sums + at_.within());
      Eigen::Map<Vector>(sums + at_.residual(), rank_) += residual;
      sums[at_.explained()] += (centre + v).dot(h + residual);
    }
  }

  const SubjectStatistics& data_;
  SubjectSumsLayout at_;
  int rank_;
};

}  // namespace

std::unique_ptr<SubjectPass> make_subject_pass(const SubjectStatistics& data) {
  return std::make_unique<ReferenceSubjectPass>(data);
}

}  // namespace bfda::reference
