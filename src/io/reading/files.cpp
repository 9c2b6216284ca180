#include "io/reading/files.hpp"

#include <algorithm>
#include <map>
#include <set>

#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/reading/points.hpp"
#include "io/reading/time_axis.hpp"

namespace bfda {
namespace {

namespace fs = std::filesystem;

bool are_distinct(const std::vector<std::string>& words) {
  return std::set(words.begin(), words.end()).size() == words.size();
}

/// The last `depth` parts of the path.
std::string label_of(const fs::path& file, std::size_t depth, bool with_extension) {
  fs::path path = fs::absolute(file).lexically_normal();
  if (!with_extension && path.extension() == ".gz") path.replace_extension();
  if (!with_extension) path.replace_extension();
  fs::path label = path.filename();
  for (std::size_t part = 1; part < depth && path.parent_path().has_relative_path(); ++part) {
    path = path.parent_path();
    label = path.filename() / label;
  }
  return to_utf8(label.string());
}

/// What was read from one of several files.
struct Part {
  std::string file, label;
  Curves curves;
};

class FileMerger {
 public:
  FileMerger(std::vector<Part> parts, CurveNames names)
      : parts_(std::move(parts)), by_file_(names == CurveNames::files) {
    // The headings of lone curves are their names if all differ, and none is a usual one for values.
    std::vector<std::string> headings;
    for (const Part& part : parts_) {
      if (part.curves.notes().naming == Naming::lone) headings.push_back(part.curves.name(0));
    }
    const auto is_no_name = [](const std::string& text) { return text == "1" || role_strength(text, Role::value) > 0; };
    keeps_headings_ =
        !by_file_ && parts_.size() > 1 && are_distinct(headings) && std::ranges::none_of(headings, is_no_name);
  }

  Curves merge() && {
    notes_ = parts_[0].curves.notes();
    if (parts_.size() > 1)
      notes_.description = fmt::format("{} files, the first as {}", parts_.size(), notes_.description);
    notes_.naming = Naming::given;
    notes_.missing = 0;
    notes_.warnings.clear();
    notes_.groupings.clear();
    notes_.subjects = {};
    notes_.empty_curves.clear();
    if (by_file_) notes_.name_columns.insert(notes_.name_columns.begin(), "the file");
    for (std::size_t f = 0; f < parts_.size(); ++f) {
      conform(f);
      add(f);
    }
    if (!overlapping_.empty()) {
      notes_.warnings.push_back(fmt::format(
          "several files have curve {} at the same times, which were taken as repeated measurements. If each file has "
          "curves of its own, give --curves files",
          list_some({overlapping_.begin(), overlapping_.end()})));
    }
    return builder_.build(std::move(notes_));
  }

 private:
  /// Brings a file's times to the first one's unit.
  void conform(std::size_t f) {
    const DataNotes &own = parts_[f].curves.notes(), &first = parts_[0].curves.notes();
    const std::string pair = fmt::format("{} and {}", parts_[0].file, parts_[f].file);
    if ((own.time_format == TimeFormat::number) != (first.time_format == TimeFormat::number))
      reject("the times of {} must both be dates or both be numbers", pair);
    if (parts_[f].curves.sds().empty() != parts_[0].curves.sds().empty())
      reject("only one of {} has standard deviations", pair);
    notes_.time_format = std::max(notes_.time_format, own.time_format);
    if (own.time_unit == first.time_unit) return;
    if (unit_named(own.time_unit).seconds == 0 || unit_named(first.time_unit).seconds == 0)
      reject("the times of {} are in different units, {} and {}: head them alike, or convert them", pair,
             in_quotes(time_unit_of(first)), in_quotes(time_unit_of(own)));
    parts_[f].curves = converted(std::move(parts_[f].curves), unit_named(first.time_unit), 0);
  }

  [[nodiscard]] std::string renamed(std::size_t f, const std::string& name) {
    const Naming naming = parts_[f].curves.notes().naming;
    if (naming == Naming::lone && !keeps_headings_) return parts_[f].label;
    if (by_file_) return parts_[f].label + '+' + name;
    if (naming == Naming::numbered) return std::to_string(numbered_ + std::stoull(name));
    return is_ascii(name) ? name : forms_.try_emplace(composed(name), name).first->second;
  }

  void add(std::size_t f) {
    const Curves& part = parts_[f].curves;
    const DataNotes& own = part.notes();
    for (std::size_t i = 0; i < part.size(); ++i) {
      const std::string name = renamed(f, part.name(i));
      builder_.add(name, part.times(i), part.values(i), part.details(i));
      const auto [earlier, is_new] = first_times_.try_emplace(name, part.times(i));
      const auto is_shared = [times = earlier->second](double time) { return std::ranges::binary_search(times, time); };
      if (!is_new && 2 * std::ranges::count_if(part.times(i), is_shared) > std::ssize(part.times(i)))
        overlapping_.insert(name);
    }
    notes_.missing += own.missing;
    for (const std::string& warning : own.warnings) notes_.warnings.push_back(parts_[f].file + ": " + warning);
    for (const std::string& name : own.empty_curves) notes_.empty_curves.push_back(renamed(f, name));
    for (const Grouping& grouping : own.groupings) {
      auto all = std::ranges::find(notes_.groupings, grouping.column, &Grouping::column);
      if (all == notes_.groupings.end()) all = notes_.groupings.insert(all, {grouping.column});
      for (const std::string& name : grouping.curves) all->curves.push_back(renamed(f, name));
      all->groups.insert(all->groups.end(), grouping.groups.begin(), grouping.groups.end());
    }
    if (!own.subjects.column.empty()) notes_.subjects.column = own.subjects.column;
    for (std::size_t k = 0; k < own.subjects.curves.size(); ++k)
      add_subject(renamed(f, own.subjects.curves[k]), own.subjects.groups[k]);
    if (own.naming == Naming::numbered) numbered_ += part.size() + own.empty_curves.size();
  }

  void add_subject(const std::string& curve, const std::string& subject) {
    const auto [earlier, is_new] = subjects_.try_emplace(curve, subject);
    if (composed(earlier->second) != composed(subject))
      reject("the subject of curve {} differs between the files. If each has curves of its own, give --curves files",
             in_quotes(curve));
    if (!is_new) return;
    notes_.subjects.curves.push_back(curve);
    notes_.subjects.groups.push_back(subject);
  }

  std::vector<Part> parts_;
  bool by_file_, keeps_headings_ = false;
  CurvesBuilder builder_;
  DataNotes notes_;
  std::size_t numbered_ = 0;  // curves without names in the files so far
  std::unordered_map<std::string, std::span<const double>> first_times_;
  std::unordered_map<std::string, std::string> forms_, subjects_;
  std::set<std::string> overlapping_;
};

}  // namespace

std::vector<std::string> file_labels(std::span<const fs::path> files) {
  constexpr std::size_t kDeepest = 64;
  for (const bool with_extension : {false, true}) {
    for (std::size_t depth = 1; depth < kDeepest; ++depth) {
      std::vector<std::string> labels;
      for (const fs::path& file : files) labels.push_back(label_of(file, depth, with_extension));
      if (are_distinct(labels)) return labels;
    }
  }
  std::set<std::string> seen;
  const auto twice = std::ranges::find_if(
      files, [&](const fs::path& file) { return !seen.insert(label_of(file, kDeepest, true)).second; });
  reject("{} is given twice", twice->string());
}

Curves read_files(std::span<const fs::path> files, const ReadOptions& options, const Control& control) {
  if (files.empty()) reject("there is no file to read");
  const std::vector<std::string> labels = file_labels(files);
  std::vector<Part> parts;
  std::vector<std::string> deselected;
  for (std::size_t f = 0; f < files.size(); ++f) {
    with_table(files[f], options, [&](Table& table) {
      try {
        parts.push_back({files[f].string(), labels[f], read_table_curves(table, control)});
      } catch (const EmptySelection&) {
        if (deselected.size() + 1 == files.size()) throw;
        deselected.push_back(files[f].string());
      }
    });
  }
  if (files.size() == 1 && options.curves != CurveNames::files) return prepare(std::move(parts[0].curves), options);
  const auto is_numbered = [](const Part& part) { return part.curves.notes().naming == Naming::numbered; };
  if (!options.where.empty() && options.curves != CurveNames::files && std::ranges::any_of(parts, is_numbered))
    reject("--where cannot select among curves that are numbered through several files: give them names");
  Curves curves = FileMerger(std::move(parts), options.curves).merge();
  if (!deselected.empty()) curves.warn("--where keeps no row of " + list_some(deselected));
  return prepare(std::move(curves), options);
}

}  // namespace bfda
