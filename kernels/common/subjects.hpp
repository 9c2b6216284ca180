// The pass over the curves of a two-level model. Curve j of subject i has the coordinates
//
//   zeta_ij = Theta x_ij + u_i + v_ij,   u_i ~ N(0, B),   v_ij ~ N(0, W).
//
// With P = W^-1 and C = (P + r G)^-1, integrating v out of a curve leaves its subject the information P - P C P and the
// score P d, for d = C r (h - G Theta x). So z = P u has the precision W B^-1 W + sum_j (W - C_j) and the score sum_j
// d_j, and given z, u + v has the mean d + C z and the covariance C. Those are two rounds of batched Cholesky.
#pragma once

#include <span>

#include "common/random.hpp"
#include "common/statistics.hpp"

namespace bfda {

constexpr int kLargestSubjectRank = 32;

/// Whole subjects. Their curves are listed subject after subject.
struct SubjectStatistics {
  int rank = 0;           // K
  int terms = 0;          // the length of x
  int subject_terms = 0;  // its leading entries, which are the same for all of a subject's curves
  std::vector<std::uint32_t> subject_ids;
  std::vector<std::uint32_t> starts{0};  // of each subject's curves, and then their number
  std::vector<std::uint32_t> curve_ids;
  std::vector<std::uint32_t> patterns;  // which G each curve has
  std::vector<double> grams;            // packed triangles
  std::vector<double> projections;      // h, curve after curve
  std::vector<double> design;           // x, likewise

  [[nodiscard]] std::size_t subjects() const { return subject_ids.size(); }
  [[nodiscard]] std::size_t curves() const { return curve_ids.size(); }
};

/// Multiply-adds in one chain's pass over so many curves, of which `lone` have times or weights of their own.
inline double subject_pass_work(double rank, double curves, double lone) {
  return lone * rank * rank * rank / 2 + curves * rank * (5 * rank + 60);
}

/// The parameters in the form that a pass needs. The squares have both triangles.
struct SubjectParameters {
  std::vector<double> within;        // W
  std::vector<double> precision;     // P
  std::vector<double> between;       // W B^-1 W
  std::vector<double> coefficients;  // Theta, K x terms
  double noise_precision = 1;
};

/// Where the sums of one chain's draws are. Triangles are packed.
struct SubjectSumsLayout {
  int rank, terms, subject_terms;

  explicit SubjectSumsLayout(const SubjectStatistics& data)
      : rank(data.rank), terms(data.terms), subject_terms(data.subject_terms) {}

  [[nodiscard]] BFDA_PORTABLE int triangle() const { return packed_index(rank, 0); }
  /// u u' and then u x', over the subjects and their terms.
  [[nodiscard]] BFDA_PORTABLE static int between() { return 0; }
  /// v v' and then v x', over the curves.
  [[nodiscard]] BFDA_PORTABLE int within() const { return triangle() + rank * subject_terms; }
  /// h - G zeta
  [[nodiscard]] BFDA_PORTABLE int residual() const { return within() + triangle() + rank * terms; }
  /// zeta' (2 h - G zeta), by which the sum of squares falls.
  [[nodiscard]] BFDA_PORTABLE int explained() const { return residual() + rank; }
  [[nodiscard]] BFDA_PORTABLE int size() const { return explained() + 1; }
};

/// Draws every subject's u with its curves' v integrated out, and then each v, so that they are drawn jointly.
class SubjectPass : Uncopied {
 public:
  virtual ~SubjectPass() = default;

  /// One set of parameters for each chain. Returns the sums, chain after chain. A failed factorisation leaves NaN.
  [[nodiscard]] virtual std::vector<double> draw(std::span<const SubjectParameters> chains, std::uint64_t seed,
                                                 std::uint32_t sweep) = 0;
};

}  // namespace bfda
