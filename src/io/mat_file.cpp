#include "io/mat_file.hpp"

#include <matio.h>

#include "core/dense.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/hdf5_lock.hpp"
#include "io/model_file.hpp"
#include "posterior/effects.hpp"
#include "posterior/population.hpp"
#include "posterior/prediction.hpp"
#include "posterior/projection.hpp"

namespace bfda {
namespace {

class MatWriter {
 public:
  explicit MatWriter(const std::filesystem::path& path)
      : file_(Mat_CreateVer(path.c_str(), "MATLAB 5.0 MAT-file, written by bfda", MAT_FT_MAT5), Mat_Close) {
    if (!file_) throw Error("cannot write fit.mat");
  }

  void add(const std::string& name, const Matrix& values) { write(numbers(name.c_str(), values)); }
  void add(const std::string& name, double value) { add(name, Matrix::Constant(1, 1, value)); }

  /// As NAME, NAME_CL and NAME_UL.
  void add(const std::string& name, const Band& band, Index rows) {
    for (const auto& [ending, values] : {std::pair("", &band.mean), {"_CL", &band.lower}, {"_UL", &band.upper}}) {
      add(name + ending, as_vector(*values).reshaped(rows, Eigen::AutoSize));
    }
  }

  /// As a column NAME and two columns NAME_CI.
  void add_with_interval(const std::string& name, const Band& band) {
    Matrix bounds(std::ssize(band.mean), 2);
    bounds << as_vector(band.lower), as_vector(band.upper);
    add(name, as_vector(band.mean));
    add(name + "_CI", bounds);
  }

  /// A row of cells.
  void add_cells(const char* name, std::size_t count, const std::function<matvar_t*(std::size_t)>& cell) {
    std::array<std::size_t, 2> shape{1, count};
    matvar_t* cells = Mat_VarCreate(name, MAT_C_CELL, MAT_T_CELL, 2, shape.data(), nullptr, 0);
    for (std::size_t i = 0; i < count; ++i) Mat_VarSetCell(cells, static_cast<int>(i), cell(i));
    write(cells);
  }

  static matvar_t* numbers(const char* name, Matrix values) {
    std::array shape{static_cast<std::size_t>(values.rows()), static_cast<std::size_t>(values.cols())};
    return Mat_VarCreate(name, MAT_C_DOUBLE, MAT_T_DOUBLE, 2, shape.data(), values.data(), 0);
  }

  /// matio copies as many characters as the shape says, so that must not count bytes. Octave misreads UTF-8 beyond
  /// ASCII, and SciPy the pairs of UTF-16, so each text takes the encoding that most can read.
  static matvar_t* text(std::string_view name) {
    const std::u32string characters = characters_of(name);
    std::string bytes;
    for (const char32_t code : characters) append_character(bytes, code);
    std::u16string units(characters.begin(), characters.end());
    const bool has_pairs = std::ranges::any_of(characters, [](char32_t code) { return code > 0xFFFF; });
    std::array<std::size_t, 2> shape{1, units.size()};
    if (has_pairs || units.size() == bytes.size())
      return Mat_VarCreate(nullptr, MAT_C_CHAR, MAT_T_UTF8, 2, shape.data(), bytes.data(), 0);
    return Mat_VarCreate(nullptr, MAT_C_CHAR, MAT_T_UTF16, 2, shape.data(), units.data(), 0);
  }

 private:
  void write(matvar_t* variable) {
    const int status = variable != nullptr ? Mat_VarWrite(file_.get(), variable, MAT_COMPRESSION_NONE) : 1;
    Mat_VarFree(variable);
    if (status != 0) throw Error("cannot write fit.mat");
  }

  std::unique_ptr<mat_t, decltype(&Mat_Close)> file_;
};

Matrix sample_covariance(const std::vector<double>& columns, Index rows) {
  Matrix centred = as_vector(columns).reshaped(rows, Eigen::AutoSize);
  centred.colwise() -= Vector(centred.rowwise().mean());
  return dense::product(centred, centred.transpose()) / static_cast<double>(std::max<Index>(1, centred.cols() - 1));
}

/// The posterior of a curve's coefficients in the model's basis. Rivals have other splines, and enter by least squares.
class Coefficients {
 public:
  explicit Coefficients(const FitState& fit) : size_(fit.model.basis.size()) {
    if (!fit.model.is_mixture()) return;
    const SplineBasis& basis = fit.model.basis;
    std::vector<double> times;
    for (Index k = basis.order() - 1; k < size_; ++k) {
      for (const double share : {0.1, 0.4, 0.6, 0.9})
        times.push_back(std::lerp(basis.knots()[k], basis.knots()[k + 1], share));
    }
    const Matrix transposed = basis.evaluate(times, Matrix::Identity(size_, size_)).transpose();
    least_squares_.emplace(fit, times, dense::product(nearest_factor(dense::gram(transposed)).inverse(), transposed));
  }

  void store_of(const SmoothedCurve& curve, double width, Band& band) const {
    const std::size_t start = curve.index * size_;
    if (!least_squares_) {
      for (Index k = 0; k < size_; ++k) {
        const Index first = std::min(k, size_ - 4);
        store(band, start + k, curve.at({first, Eigen::Vector4d::Unit(k - first)}, width));
      }
      return;
    }
    Vector means = least_squares_->mean(curve);
    if (curve.effects != nullptr) means += curve.effects->shift;
    const Vector halves = width * least_squares_->covariance(curve).diagonal().cwiseMax(0).cwiseSqrt();
    for (Index k = 0; k < size_; ++k) store(band, start + k, {means[k], means[k] - halves[k], means[k] + halves[k]});
  }

 private:
  Index size_;
  std::optional<Projection> least_squares_;
};

struct CurveResults {
  Band on_grid, coefficients;
  std::vector<Matrix> fitted, residuals;
  Vector p_values;

  CurveResults(const FitState& fit, Index draws, const Control& control)
      : fitted(fit.data.size()), residuals(fit.data.size()), p_values(fit.data.size()) {
    const Index size = fit.model.basis.size();
    const CurveWidths widths(fit, 0);
    const Coefficients in_basis(fit);
    resize(on_grid, fit.data.size() * fit.grid.size());
    resize(coefficients, fit.data.size() * size);
    const auto note = [&](const SmoothedCurve& curve) {
      const std::size_t i = curve.index;
      const double width = widths(curve);
      for (std::size_t j = 0; j < fit.grid.size(); ++j)
        store(on_grid, i * fit.grid.size() + j, curve.at(curve.basis->at(fit.grid[j]), width));
      if (!curve.is_alone) in_basis.store_of(curve, width, coefficients);
      fitted[i] = curve.means(fit.data.times(i));
      residuals[i] = curve.residuals.leftCols(std::min(draws, curve.residuals.cols()));
      p_values[static_cast<Index>(i)] = curve.p_value;
    };
    visit_curves(fit, fit.data, true, control, note, true);
  }
};

void add_spline_fields(const FitState& fit, const CurveResults& curves, const Control& control, MatWriter& file) {
  const Model& model = fit.model;
  const Index size = model.basis.size();
  const Matrix identity = Matrix::Identity(size, size);
  const Functionals coefficients = coefficient_functionals(fit);
  const Band mean = mean_band(fit, coefficients);
  const Band covariance = covariance_band(fit, coefficients, control);
  file.add("Zeta", curves.coefficients, size);
  file.add("Sigma_zeta", covariance, size);
  file.add("Sigma_zeta_SE", sample_covariance(curves.coefficients.mean, size));
  file.add_with_interval("mu_zeta", mean);
  file.add("optknots", as_vector(model.basis.knots()).transpose());
  file.add_cells("BT", fit.data.size(), [&](std::size_t i) {
    return MatWriter::numbers(nullptr, model.basis.evaluate(fit.data.times(i), identity));
  });
  if (!fit.recipe.working_grid.empty()) {
    const Matrix at_sites = model.basis.evaluate(fit.recipe.working_grid, identity);
    file.add("Btau", at_sites);
    file.add("mu_tau", at_sites * as_vector(mean.mean));
    file.add("Sigma_tau", dense::product(dense::product(at_sites, as_square(covariance.mean)), at_sites.transpose()));
  }
}

}  // namespace

void write_mat_file(const FitState& fit, const Band& mean, const Band& covariance, Staging& staging,
                    const Control& control) {
  const Summary& summary = fit.summary;
  // A Markov model's splines are too many for the toolbox's dense fields among them.
  const bool on_splines = fit.recipe.method == Method::babf && !fit.model.is_markov();
  const Index grid = std::ssize(fit.grid);
  const auto points = static_cast<double>(fit.data.observations());
  const auto count = static_cast<double>(fit.data.size());
  const auto size = static_cast<double>(fit.model.basis.size());
  const double draws = std::clamp<double>(std::floor(2e7 / points), 1, fit.residual_draws);
  const double largest = std::max(count * static_cast<double>(grid), on_splines ? points * size : points);
  if (largest > 2.5e8)
    reject("these results exceed the 2 GB that a MATLAB variable may have: leave mat out of --write");
  const double values = points * (draws + 1 + (on_splines ? size : 0)) +
                        count * (6 * static_cast<double>(grid) + 3 * size + 50) + 8 * static_cast<double>(grid * grid) +
                        (on_splines ? 8 * size * size : 0);
  require_memory(16 * values, "fit.mat", "leave mat out of --write");
  const CurveResults curves(fit, static_cast<Index>(draws), control);

  const auto lock = lock_hdf5();
  MatWriter file(staging.reserve("fit.mat", 8 * values));
  file.add("grid", as_vector(fit.grid).transpose());
  file.add_cells("curves", fit.data.size(), [&](std::size_t i) { return MatWriter::text(fit.data.name(i)); });
  const std::string ending = fit.recipe.method == Method::babf ? "_cgrid" : "";
  file.add("Z" + ending, curves.on_grid, grid);
  file.add("Sigma" + ending, covariance, grid);
  file.add_with_interval("mu" + ending, mean);
  file.add("Sigma_SE", sample_covariance(curves.on_grid.mean, grid));
  file.add_cells("Zt", fit.data.size(), [&](std::size_t i) { return MatWriter::numbers(nullptr, curves.fitted[i]); });
  file.add_cells("residuals", fit.data.size(),
                 [&](std::size_t i) { return MatWriter::numbers(nullptr, curves.residuals[i]); });
  file.add("pmin_vec", curves.p_values.transpose());
  const Estimate& noise = summary.noise_variance;
  const double precision =
      fit.trace.monitors.empty() ? 1 / noise.mean : fit.trace(Monitored::noise_variance).cwiseInverse().mean();
  file.add_with_interval("rn", {{precision}, {1 / noise.upper}, {1 / noise.lower}});
  file.add_with_interval("rs", {{summary.scale.mean}, {summary.scale.lower}, {summary.scale.upper}});
  for (const char* name : {"rho", "nu"}) {
    const auto* value = find_setting<double>(summary, name);
    file.add(name, value != nullptr ? Matrix(Matrix::Constant(1, 1, *value)) : Matrix());
  }
  if (!fit.recipe.working_grid.empty()) file.add("tau", as_vector(fit.recipe.working_grid).transpose());
  if (const std::vector<Effect> effects = summarise_effects(fit); !effects.empty()) {
    Band all;
    std::vector<double> p_values;
    for (const Effect& effect : effects) {
      for (Index t = 0; t < grid; ++t) append(all, {effect.band.mean[t], effect.band.lower[t], effect.band.upper[t]});
      p_values.push_back(effect.p_value);
    }
    file.add_cells("terms", effects.size(), [&](std::size_t j) { return MatWriter::text(effects[j].term); });
    file.add("effects", all, grid);
    file.add("effects_p", as_vector(p_values).transpose());
  }
  if (on_splines) add_spline_fields(fit, curves, control, file);
}

}  // namespace bfda
