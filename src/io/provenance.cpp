#include "io/provenance.hpp"

#include <zlib.h>

#include <algorithm>
#include <array>
#include <fstream>

#include "core/text.hpp"
#include "io/checkpoint.hpp"
#include "io/results_file.hpp"
#include "io/trained_file.hpp"

namespace bfda {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kManifestTitle = "# The files that bfda wrote here, and may replace. Format 1";
constexpr std::size_t kBlockBytes = std::size_t{64} << 10U;

/// A file of a set, and how it begins in any release.
struct Signature {
  OutputKind kind;
  std::string_view name;
  std::string_view start;
};

constexpr std::array kSignatures = std::to_array<Signature>({
    {OutputKind::fit, "fitted.csv", "curve,t,y,mean,lower,upper\n"},
    {OutputKind::fit, "curves.csv", "curve,t,mean,lower,upper\n"},
    {OutputKind::fit, "checks.csv", "curve,observations,p_value\n"},
    {OutputKind::fit, "checks.csv", "curve,observations,p_value,misfit_rank\n"},
    {OutputKind::fit, "mean.csv", "t,mean,lower,upper\n"},
    {OutputKind::fit, "average.csv", "t,mean,lower,upper\n"},
    {OutputKind::fit, "covariance.csv", "s,t,mean,lower,upper\n"},
    {OutputKind::fit, "noise.csv", "curve,t,sd,outlier\n"},
    {OutputKind::fit, "effects.csv", "term,t,mean,lower,upper\n"},
    {OutputKind::fit, "tests.csv", "term,p_value\n"},
    {OutputKind::fit, "anova.csv", "term,p_value\n"},
    {OutputKind::fit, "groups.csv", "term,level,t,mean,lower,upper\n"},
    {OutputKind::fit, "contrasts.csv", "term,contrast,t,mean,lower,upper,p_value\n"},
    {OutputKind::fit, "significant-times.csv", "table,term,contrast,from,to\n"},
    {OutputKind::fit, "subjects.csv", "subject,t,mean,lower,upper\n"},
    {OutputKind::fit, "covariance-between.csv", "s,t,mean,lower,upper\n"},
    {OutputKind::fit, "covariance-within.csv", "s,t,mean,lower,upper\n"},
    {OutputKind::fit, "fit.mat", "MATLAB 5.0 MAT-file, written by bfda"},
    {OutputKind::model, "coefficients.csv", "term,t,mean,lower,upper\n"},
    {OutputKind::model, "tests.csv", "term,p_value\n"},
    {OutputKind::model, "fitted.csv", "curve,y,mean,lower,upper"},
    {OutputKind::model, "fitted.csv", "curve,t,y,mean,lower,upper"},
    {OutputKind::model, "classes.csv", "curve,label,probability\n"},
    {OutputKind::model, "probabilities.csv", "curve,label,probability\n"},
    {OutputKind::components, "eigenvalues.csv", "component,mean,lower,upper,explained\n"},
    {OutputKind::components, "eigenfunctions.csv", "component,t,mean,lower,upper\n"},
    {OutputKind::components, "scores.csv", "curve,component,mean,lower,upper\n"},
    {OutputKind::components, "scores.csv", "subject,component,mean,lower,upper\n"},
    {OutputKind::simulation, "data.csv", "curve,t,y\n"},
    {OutputKind::simulation, "truth.csv", "curve,t,z\n"},
    {OutputKind::simulation, "truth-mean.csv", "t,mean\n"},
    {OutputKind::simulation, "truth-covariance.csv", "s,t,covariance\n"},
});

constexpr std::array<std::string_view, 4> kPredictionHeaders{
    "curve,t,mean,lower,upper\n", "curve,y,mean,lower,upper,new_lower,new_upper\n",
    "curve,t,y,mean,lower,upper,new_lower,new_upper\n", "curve,label,probability\n"};

std::string read_block(std::ifstream& stream, std::uintmax_t offset) {
  std::string block(kBlockBytes, '\0');
  stream.clear();
  stream.seekg(static_cast<std::streamoff>(offset));
  stream.read(block.data(), std::ssize(block));
  block.resize(stream.gcount());
  return block;
}

/// Empty unless it is a regular file.
std::string head_of(const fs::path& file) {
  if (std::error_code missing; !fs::is_regular_file(file, missing)) return {};
  std::ifstream stream(file, std::ios::binary);
  return read_block(stream, 0);
}

bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

/// By the attribute `format`, which HDF5 stores as plain bytes near the start. That also holds of a truncated file.
bool is_stored_as(const fs::path& file, std::string_view format) {
  const std::string head = head_of(file);
  return head.starts_with("\x89HDF") && contains(head, format) && contains(head, "format_version");
}

bool has_signature(const fs::path& directory, OutputKind kind, std::string_view name) {
  const std::string head = head_of(directory / name);
  return std::ranges::any_of(kSignatures, [&](const Signature& signature) {
    return signature.kind == kind && signature.name == name && head.starts_with(signature.start);
  });
}

bool is_summary_of(OutputKind kind, const fs::path& file) {
  const std::string head = head_of(file);
  if (kind == OutputKind::fit)
    return head.starts_with("{\n  \"method\": ") && contains(head, "\n  \"device_reason\": ");
  return head.starts_with("{\n  \"model\": ") && contains(head, "\n  \"predicted\": ");
}

/// Whether two long tables agree, row for row, in all but their last column.
bool have_same_points(const fs::path& one, const fs::path& other) {
  std::ifstream left(one);
  std::ifstream right(other);
  std::string a;
  std::string b;
  while (std::getline(left, a)) {
    if (!std::getline(right, b) || a.substr(0, a.rfind(',')) != b.substr(0, b.rfind(','))) return false;
  }
  return !std::getline(right, b);
}

/// A header alone is no proof, since users' own tables have the same: the rest of the set must bear it out.
bool holds_set(const fs::path& directory, OutputKind kind) {
  switch (kind) {
    case OutputKind::fit:
      return is_stored_as(directory / "fit.nc", "bfda fit") || is_summary_of(kind, directory / "summary.json");
    case OutputKind::model:
      return is_stored_as(directory / kTrainedName, "bfda model") || is_summary_of(kind, directory / "summary.json");
    case OutputKind::components:
      return has_signature(directory, kind, "eigenvalues.csv") && has_signature(directory, kind, "eigenfunctions.csv");
    default:
      return has_signature(directory, kind, "truth-mean.csv") && has_signature(directory, kind, "truth-covariance.csv");
  }
}

std::vector<std::string> possible_names(const fs::path& directory, OutputKind kind) {
  std::vector<std::string> names;
  for (const Signature& signature : kSignatures) {
    if (signature.kind == kind && std::ranges::count(names, signature.name) == 0) names.emplace_back(signature.name);
  }
  if (kind == OutputKind::fit)
    names.insert(names.end(), {"fit.nc", kResultsName, kCheckpointName, "summary.json", "report.html"});
  if (kind != OutputKind::model) return names;
  names.insert(names.end(), {kTrainedName, "summary.json", "report.html"});
  std::error_code missing;
  for (std::size_t p = 0; fs::exists(directory / predictor_file(p), missing); ++p) names.push_back(predictor_file(p));
  return names;
}

}  // namespace

std::uint32_t checksum(std::span<const std::byte> bytes, std::uint32_t so_far) {
  return bytes.empty() ? so_far : crc32_z(so_far, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

/// The size and a CRC-32: of the whole file up to 16 MiB, and beyond that of 256 evenly spaced blocks.
Fingerprint::Fingerprint(const fs::path& file) : name(file.filename()) {
  constexpr std::uintmax_t kMostBlocks = 256;
  std::error_code unreadable;
  const std::uintmax_t size = fs::file_size(file, unreadable);
  if (unreadable) return;
  std::ifstream stream(file, std::ios::binary);
  std::uint32_t sum = 0;
  const std::uintmax_t stride = std::max<std::uintmax_t>(kBlockBytes, size / kMostBlocks);
  for (std::uintmax_t offset = 0; offset < size; offset += stride) {
    const std::string block = read_block(stream, offset);
    sum = checksum(std::as_bytes(std::span(block)), sum);
  }
  digest = fmt::format("{}:{:08x}", size, sum);
}

Provenance::Provenance(fs::path directory, OutputKind kind) : directory_(std::move(directory)), kind_(kind) {
  if (std::error_code missing; !fs::is_regular_file(directory_ / manifest_name(), missing)) return;
  std::ifstream lines(directory_ / manifest_name());
  for (std::string line; std::getline(lines, line);) {
    const std::size_t tab = line.find('\t');
    if (tab != std::string::npos) manifest_.emplace_back(line.substr(0, tab), line.substr(tab + 1));
  }
}

std::string Provenance::manifest_name() const {
  constexpr std::array kNames{".bfda-fit", ".bfda-model", ".bfda-components", ".bfda-simulation", ".bfda-predictions"};
  const auto index = static_cast<std::size_t>(kind_);
  return index < kNames.size() ? kNames.at(index) : "";
}

std::string Provenance::manifest_text(std::span<const Fingerprint> files) {
  std::string text = std::string(kManifestTitle) + '\n';
  for (const Fingerprint& file : files) text += file.name + '\t' + file.digest + '\n';
  return text;
}

bool Provenance::is_listed(const std::string& name) const {
  return std::ranges::count(manifest_, name, &Fingerprint::name) > 0;
}

bool Provenance::is_unchanged(const std::string& name) const {
  return is_listed(name) && std::ranges::count(manifest_, Fingerprint(directory_ / name)) > 0;
}

void Provenance::record(const Fingerprint& file) const {
  if (std::ranges::count(manifest_, file) > 0) return;
  const std::string text = manifest_text({&file, 1});
  // If this fails, as on another user's manifest, the file is still recognised by its header.
  std::ofstream(directory_ / manifest_name(), std::ios::app)
      << text.substr(manifest_.empty() ? 0 : text.find('\n') + 1);
}

bool Provenance::is_recognised(const std::string& name) const {
  const fs::path file = directory_ / name;
  if (!holds_set(directory_, kind_)) return false;
  if (name == "summary.json") return is_summary_of(kind_, file);
  if (name == "report.html") return contains(head_of(file), "\n<title>BFDA report</title>\n");
  if (!has_signature(directory_, kind_, name)) return false;
  if (name == "data.csv") return have_same_points(file, directory_ / "truth.csv");
  if (name == "anova.csv") return has_signature(directory_, kind_, "significant-times.csv");
  return name != "tests.csv" ||
         has_signature(directory_, kind_, kind_ == OutputKind::fit ? "effects.csv" : "coefficients.csv");
}

bool Provenance::is_ours(const std::string& name) const {
  const fs::path file = directory_ / name;
  if (kind_ == OutputKind::prediction) {
    const std::string head = head_of(file);
    return std::ranges::any_of(kPredictionHeaders, [&](std::string_view header) { return head.starts_with(header); });
  }
  if (kind_ == OutputKind::benchmark) return contains(head_of(file), "\"single_multiply_adds");
  if (name == kCheckpointName) return is_stored_as(file, "bfda checkpoint");
  if (name.ends_with(".nc") && is_stored_as(file, name == kTrainedName ? "bfda model" : "bfda fit")) return true;
  if (manifest_.empty()) return is_recognised(name);
  return is_unchanged(name);
}

std::vector<Fingerprint> Provenance::files() const {
  std::vector<Fingerprint> found;
  for (const std::string& name : possible_names(directory_, kind_)) {
    if (is_ours(name)) found.emplace_back(directory_ / name);
  }
  return found;
}

void Provenance::require_replaceable(const std::string& name) const {
  const fs::path file = directory_ / name;
  std::error_code missing;
  if (!fs::exists(fs::symlink_status(file, missing)) || fs::file_size(file, missing) == 0) return;
  // A prediction may take the place of a set's table of the same form, and the reverse.
  const Provenance predictions(directory_, OutputKind::prediction);
  if (predictions.is_unchanged(name)) return;
  const bool looks_ours = is_ours(name);
  if (looks_ours && kind_ != OutputKind::prediction) return;
  std::vector<Provenance> owners{*this};
  if (kind_ == OutputKind::prediction)
    owners.insert(owners.end(), {{directory_, OutputKind::fit}, {directory_, OutputKind::model}});
  const auto any_owner = [&](auto test) {
    return std::ranges::any_of(owners, [&](const Provenance& owner) { return (owner.*test)(name); });
  };
  const bool is_intact = any_owner(&Provenance::is_unchanged);
  const bool was_changed = any_owner(&Provenance::is_listed) && !is_intact;
  // An earlier release cannot have written what is newer than the manifest.
  const bool is_newer = !manifest_.empty() && !is_intact &&
                        fs::last_write_time(file, missing) > fs::last_write_time(directory_ / manifest_name(), missing);
  if (looks_ours && !was_changed && !is_newer) return;
  reject("{} {}, and would be overwritten: move it away, or choose another {}", file.lexically_normal().string(),
         was_changed ? "was changed after bfda wrote it" : "is not a file that this command wrote",
         kind_ == OutputKind::benchmark ? "--json" : "-o");
}

void Provenance::require_unmixed() const {
  if (kind_ == OutputKind::model && holds_set(directory_, OutputKind::fit))
    reject("{} holds a fit, whose files would be replaced: choose another -o", directory_.string());
  if (kind_ == OutputKind::model && is_stored_as(directory_ / kCheckpointName, "bfda checkpoint"))
    reject("{} holds the checkpoint of an unfinished fit: choose another -o", directory_.string());
  if (kind_ == OutputKind::fit && holds_set(directory_, OutputKind::model))
    reject("{} holds a regression or a classifier, whose files would be replaced: choose another -o",
           directory_.string());
}

}  // namespace bfda
