#include "selection/markov/markov_prior.hpp"

#include "common/parallel.hpp"
#include "condition/conditional.hpp"
#include "core/limits.hpp"
#include "data/point_lists.hpp"
#include "model/error_terms.hpp"
#include "model/markov_detail.hpp"
#include "selection/grid_covariance.hpp"
#include "selection/markov/constants.hpp"
#include "selection/markov/markov_fit.hpp"
#include "selection/markov/resolution.hpp"
#include "selection/noise_estimation.hpp"
#include "selection/prior.hpp"
#include "selection/progress.hpp"
#include "selection/screening.hpp"
#include "selection/whitening.hpp"

namespace bfda {
namespace {

/// The curves of the sample that belong to the population, with their working data.
class WorkingCurves : Uncopied {
 public:
  /// With any known errors, and with spikes discounted if `robust`.
  WorkingCurves(std::span<const CurveView> sample, const NormalNoise& screened, bool robust) {
    std::ranges::remove_copy_if(sample, std::back_inserter(plain_), [&](const CurveView& curve) {
      return screened.is_gross_outlier(curve) || screened.is_constant(curve);
    });
    std::vector<WorkingData> working(plain_.size());
    std::vector<char> spiked(plain_.size());
    parallel_for(plain_.size(), [&](std::size_t i) {
      working[i] = screened.linearise(plain_[i], {});
      spiked[i] = static_cast<char>(robust && discount_spikes(plain_[i], working[i]));
    });
    has_outliers_ = std::ranges::any_of(spiked, std::identity());
    adopt(std::move(working));
  }

  [[nodiscard]] std::span<const CurveView> plain() const { return plain_; }
  [[nodiscard]] std::span<const CurveView> weighted() const { return weighted_; }
  [[nodiscard]] bool has_outliers() const { return has_outliers_; }

  void linearise_under(const NormalNoise& noise, const SplineBasis& basis) {
    adopt(linearise(noise, basis, plain_.size(), [&](std::size_t i) { return plain_[i]; }));
    has_outliers_ = std::ranges::any_of(
        working_, [](const WorkingData& own) { return (as_vector(own.outliers).array() > 0.99).any(); });
  }

 private:
  void adopt(std::vector<WorkingData> working) {
    working_ = std::move(working);
    weighted_.clear();
    for (std::size_t i = 0; i < plain_.size(); ++i) weighted_.push_back(working_[i].on(plain_[i]));
  }

  std::vector<CurveView> plain_, weighted_;
  std::vector<WorkingData> working_;
  bool has_outliers_ = false;
};

/// Pieces from all over the leading curves, or those whole if they are short.
void add_noise_pieces(std::span<const CurveView> curves, PointLists& pieces) {
  curves = curves.first(std::min(curves.size(), kEnoughCurves));
  const std::size_t length = kNoisePoints / curves.size() / kNoisePieces;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const std::size_t count = curves[i].times.size(), stride = divide_up(count, kNoisePieces);
    const std::size_t kept = std::min(length, stride);
    const std::size_t shift =
        stretch_start(static_cast<Index>(i), static_cast<Index>(kept), static_cast<Index>(stride));
    std::vector<std::size_t> points;
    for (std::size_t j = 0; j < count; ++j) {
      if (j % stride - shift < kept) points.push_back(j);
    }
    pieces.add(curves[i], points);
  }
}

/// Estimates the model's parts and the noise by turns.
class MarkovSelector {
 public:
  MarkovSelector(const DataSummary& data, const PriorSettings& options, NormalNoise screened,
                 const Resolution& resolution, const Control& control)
      : data_(data),
        options_(options),
        control_(control),
        robust_(options.noise.automatic || options.noise.forced.robust),
        noise_(std::move(screened)),
        curves_(data.sample, noise_, robust_),
        fit_(data, curves_.weighted(), resolution, control) {
    add_noise_pieces(curves_.plain(), pieces_);
  }

  WhitenedPrior choose(int rounds) {
    for (int round = 0;; ++round) {
      begin_stage(control_, (round + 1.0) / (rounds + 1));
      fit_.fit_directions();
      fit_.fit_mean();
      if (round == rounds) return prior();
      if (round == 1) fit_.add_components();
      fit_.fit_process(round + 1 < rounds ? MarkovProcess::kMostOrder : 0);
      fit_noise();
    }
  }

 private:
  [[nodiscard]] double noise_variance() const { return fit_.stationary().noise_variance * data_.variance(); }
  [[nodiscard]] Vector in_units(const Vector& mean) const { return (mean * data_.spread).array() + data_.centre; }

  void set_pilot(const Vector& mean) {
    noise_.variance = noise_variance();
    noise_.pilot = {in_units(mean), fit_.directions().root * data_.spread, fit_.detail().scaled(noise_.variance)};
  }

  void fit_noise() {
    if (data_.has_sites) return;
    const bool had_weights = curves_.has_outliers() || noise_.parts().any() || noise_.volatility_degrees;
    noise_.volatility_degrees = fit_.fit_volatility();
    const bool automatic = options_.noise.automatic;
    if (automatic || options_.noise.forced.any()) {
      set_pilot(fit_.mean().estimate() + fit_.mean().error());
      noise_ = learn_noise(noise_, fit_.basis(), pieces_.curves(), options_.noise.forced,
                           {.robust = automatic, .by_curve = automatic, .by_time = automatic, .by_level = automatic},
                           false, control_)
                   .noise_model;
    }
    // The pieces may have missed the outliers.
    if (!noise_.parts().robust && (curves_.has_outliers() || (robust_ && has_unseen_extremes(data_))))
      noise_.outlier_shares = rare_outliers();
    if (!had_weights && !noise_.parts().any() && !noise_.volatility_degrees) return;
    const double variance = noise_.variance;
    set_pilot(fit_.mean().estimate());
    noise_.variance = variance;
    curves_.linearise_under(noise_, fit_.basis());
    fit_.reweight(curves_.weighted());
    fit_.fit_process(0);
  }

  [[nodiscard]] std::vector<Setting> settings() const {
    std::vector<Setting> list{{"kernel", "markov"},
                              {"spline_spacing", fit_.basis().knots()[1] - fit_.basis().knots()[0]},
                              {"partial_autocorrelations", to_list(fit_.stationary().correlations)},
                              {"innovation_variance", fit_.stationary().variance * data_.variance()}};
    if (fit_.shares_volatility() || noise_.volatility_degrees) {
      list.push_back({"volatility", !fit_.shares_volatility()   ? "by-curve"
                                    : noise_.volatility_degrees ? "shared,by-curve"
                                                                : "shared"});
    }
    list.push_back({"curves_consulted", static_cast<double>(curves_.plain().size())});
    if (noise_.step) list.push_back({"rounding", *noise_.step});
    return list;
  }

  [[nodiscard]] Terms terms() const {
    const auto scaled = [&](BandedMatrix band) {
      band.bands() *= data_.variance();
      return band;
    };
    Terms list{std::make_shared<MarkovDetail>(fit_.detail(), static_cast<double>(curves_.plain().size()),
                                              scaled(fit_.mean().absorbed_error())),
               std::make_shared<MeanError>(scaled(fit_.estimation_error()))};
    if (const SplineBasis& basis = fit_.basis(); basis.order() == 2) {
      // A random walk's bridge has a quarter of its step's variance midway.
      const Vector midway = fit_.detail().variances().tail(basis.size() - 1) * noise_variance() / 4;
      list.push_back(std::make_shared<InterpolationError>(
          std::vector(basis.knots().begin() + 1, basis.knots().end() - 1), to_list(midway)));
    }
    if (noise_.parts().by_level) list.push_back(std::make_shared<LevelError>(noise_.by_level));
    return list;
  }

  WhitenedPrior prior() {
    const double noise = noise_variance();
    if (noise_.step < std::sqrt(kNegligibleShare * noise)) noise_.step.reset();
    set_pilot(fit_.mean().estimate());
    const Matrix root = fit_.directions().root * data_.spread;
    const double amplitude = root.rowwise().squaredNorm().mean(), unit = std::sqrt(amplitude + noise);
    const Hyperparameters hyper = hyperparameters_around({.noise_variance = noise,
                                                          .lacking_squares = fit_.lost_squares(),
                                                          .amplitude = amplitude,
                                                          .delta = 2 + kLeastKernelWeight},
                                                         options_);
    Model model(data_.domain, fit_.basis(), {noise_.pilot.mean, root / unit, unit, amplitude}, noise, terms());
    if (!noise_.is_identity()) model.observations = std::make_shared<NormalNoise>(noise_);
    WhitenedPrior prior = prior_for(std::move(model), noise,
                                    {.hyper = hyper,
                                     .variances = Vector::Ones(root.cols()),
                                     .information = fit_.directions().signals * noise / (unit * unit)},
                                    data_);
    name_recipe(PriorRecipe::automatic, settings(), prior);
    if (noise_.varies() || noise_.volatility_degrees) prior.patterns = data_.curves;
    if (const auto warning = known_errors_warning(noise_, noise)) prior.warnings.push_back(*warning);
    prior.candidates = {{.kernel = "markov",
                         .noise = noise_.name(),
                         .basis_size = static_cast<int>(fit_.basis().size()),
                         .noise_variance = noise,
                         .weight = 1}};
    return prior;
  }

  const DataSummary& data_;
  const PriorSettings& options_;
  const Control& control_;
  bool robust_;
  NormalNoise noise_;
  WorkingCurves curves_;
  PointLists pieces_;
  MarkovFit fit_;
};

bool allows_markov(const DataSummary& data, const PriorSettings& options) {
  return options.prior == PriorRecipe::automatic && options.method == Method::automatic &&
         options.may_fix_directions() && options.leaves_kernel_free() && !options.gives_size() && !options.delta &&
         !options.noise.correlated && !data.periodic;
}

/// By the weights, so that gross outliers do not set the unit of the search's bounds.
void standardise_robustly(std::span<const CurveView> curves, DataSummary& data) {
  Eigen::Array3d moments = Eigen::Array3d::Zero();
  for (const CurveView& curve : curves) {
    for (std::size_t j = 0; j < curve.times.size(); ++j) {
      const double value = (curve.adjusted(j) - data.centre) / data.spread;
      moments += std::min(curve.weight(j), 1.0) * Eigen::Array3d(1, value, value * value);
    }
  }
  const double mean = moments[1] / moments[0], variance = moments[2] / moments[0] - mean * mean;
  if (!(variance > 0)) return;
  data.centre += mean * data.spread;
  data.spread *= std::sqrt(variance);
}

}  // namespace

std::optional<WhitenedPrior> markov_prior(const DataSummary& data, const PriorSettings& options, const Control& control,
                                          MarkovSearch search) {
  const int dense_size = data.curves < kFewestCurvesForCovariance ? kDenseBasisForFew : kDenseBasisForMany;
  const double length = data.observations / data.curves;
  // Curves of a middling length take it only if they need a spline for each point and have no times in common.
  const bool is_middling = length <= 2 * dense_size;
  if (options.has_subjects || !allows_markov(data, options) || length <= dense_size ||
      (is_middling && !data.pooled.empty()))
    return std::nullopt;
  if (data.curves >= kEnoughCurves && fill_a_grid(data)) return std::nullopt;

  const bool robust = options.noise.automatic || options.noise.forced.robust;
  NormalNoise screened = screen(data, robust);
  DataSummary bounded = data;
  bounded.least_variance = screened.least_variance();
  if (data.has_sites) bounded.known_variance = std::pow(screened.typical_sd.value(), 2);
  const WorkingCurves few(leading_curves(data.sample, kSpacingPoints, kSpacingCurves), screened, robust);
  if (few.plain().empty()) return std::nullopt;
  if (!data.has_sites) standardise_robustly(few.weighted(), bounded);
  std::optional<Resolution> resolution =
      resolve_detail(bounded, few.weighted(), is_middling ? dense_size / 3 : dense_size);
  if (!resolution && data.range() / search.widest_spacing > kMaxBasisSize / 2.0)
    resolution = resolution_at(bounded, few.weighted(), search.widest_spacing);
  if (!resolution && options.markov_spacing)
    resolution = resolution_at(bounded, few.weighted(), *options.markov_spacing);
  if (!resolution || (is_middling && !resolution->is_finest && !options.markov_spacing)) return std::nullopt;
  resolution->spacing = std::min(resolution->spacing, search.widest_spacing);
  return MarkovSelector(bounded, options, std::move(screened), *resolution, control).choose(search.rounds);
}

}  // namespace bfda
