#include "data/subjects.hpp"

#include <algorithm>
#include <map>
#include <numeric>

#include "core/processes.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "data/matching.hpp"

namespace bfda {
namespace {

/// The curves of subjects that several processes have.
struct SharedCurves {
  std::vector<std::string> names, subjects;
  std::vector<std::size_t> ids, lengths;
  std::vector<double> times, values, sds, sizes, censoring;

  void add(const Curves& curves, const Subject& subject, const Subject::Member& member) {
    const auto append = [](std::vector<double>& list, std::span<const double> more) {
      list.insert(list.end(), more.begin(), more.end());
    };
    names.push_back(curves.name(member.index));
    subjects.push_back(subject.name);
    ids.push_back(member.id);
    lengths.push_back(curves.times(member.index).size());
    append(times, curves.times(member.index));
    append(values, curves.values(member.index));
    append(sds, curves.sds(member.index));
    append(sizes, curves.sizes(member.index));
    append(censoring, curves.censoring(member.index));
    censoring.resize(times.size());  // another process may have censored points where this one has none
  }

  [[nodiscard]] SharedCurves joined() const {
    return {processes::join_texts(names),          processes::join_texts(subjects), processes::join<std::size_t>(ids),
            processes::join<std::size_t>(lengths), processes::join<double>(times),  processes::join<double>(values),
            processes::join<double>(sds),          processes::join<double>(sizes),  processes::join<double>(censoring)};
  }
};

/// For each curve of any process whose subject has a row: its name, and that row. Nothing unless the rows are subjects.
std::optional<NamedRows> rows_by_subject(const auto& table, const Curves& curves) {
  const Grouping* own =
      has_subjects(curves) ? find_subjects(curves.notes().preparation.subject, {&table.groupings}) : nullptr;
  if (own == nullptr || own->curves != own->groups || own->curves == curves.notes().subjects.curves)
    return std::nullopt;
  const RowIndex index(table.curves);
  std::vector<std::string> names;
  for (std::size_t i = 0; i < curves.size(); ++i) names.push_back(curves.name(i));
  const std::vector<std::string> subjects = processes::join_texts(subject_of_each(curves));
  names = processes::join_texts(names);
  NamedRows rows;
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (const auto row = index.find(subjects[i])) rows.emplace_back(names[i], *row);
  }
  return rows;
}

}  // namespace

const Grouping* find_subjects(const std::string& column, std::initializer_list<const std::vector<Grouping>*> tables) {
  for (const std::vector<Grouping>* groupings : tables) {
    const auto found = std::ranges::find(*groupings, column, &Grouping::column);
    if (found != groupings->end()) return &*found;
  }
  return nullptr;
}

Curves with_named_subjects(Curves curves, std::initializer_list<const std::vector<Grouping>*> tables, bool optional) {
  const std::string column = curves.notes().preparation.subject;
  if (column.empty() || has_subjects(curves)) return curves;
  if (const Grouping* found = find_subjects(column, tables)) return with_subjects(std::move(curves), *found);
  if (!optional) reject_missing_subjects(column);
  return curves;
}

void reject_missing_subjects(const std::string& column) {
  reject("--subject: there is no column {}, in the data or in a table with a row for each curve", in_quotes(column));
}

Variables with_subjects_rows(Variables table, const Curves& curves) {
  const auto rows = rows_by_subject(table, curves);
  return rows ? with_rows(std::move(table), *rows) : table;
}

Labels with_subjects_rows(Labels labels, const Curves& curves) {
  const auto rows = rows_by_subject(labels, curves);
  return rows ? with_rows(std::move(labels), *rows) : labels;
}

std::vector<std::string> subject_of_each(std::span<const std::string> curves, const Grouping& subjects) {
  if (subjects.curves.size() != subjects.groups.size()) reject("there must be one subject for each curve's name");
  const RowIndex rows(subjects.curves);
  if (rows.repeated()) reject("curve {} stands twice among the subjects", in_quotes(*rows.repeated()));
  std::vector<std::string> names, lacking;
  for (const std::string& curve : curves) {
    const std::optional<std::size_t> row = rows.find(curve);
    names.push_back(row ? composed(subjects.groups[*row]) : "");
    if (names.back().empty()) lacking.push_back(curve);
  }
  if (!lacking.empty()) {
    reject("{} gives no subject for curve {}: fill it in, or leave the curve out with --exclude",
           in_quotes(subjects.column), list_some(lacking));
  }
  return names;
}

std::vector<std::string> subject_of_each(const Curves& curves) {
  return subject_of_each({curves.size() > 0 ? &curves.name(0) : nullptr, curves.size()}, curves.notes().subjects);
}

Curves with_subjects(Curves curves, Grouping subjects) {
  DataNotes notes = curves.notes();
  if (subjects.column.empty()) subjects.column = "subject";
  if (!has_subjects(curves) || subjects.column != notes.subjects.column) notes.preparation.subject = subjects.column;
  notes.subjects = std::move(subjects);
  curves.set_notes(std::move(notes));
  return curves;
}

SubjectCurves::SubjectCurves(Curves own) : own_(std::move(own)) {
  list_subjects(processes::before(own_.size()));
  if (!has_subjects(own_)) {
    for (Subject& subject : subjects_) subject.id = subject.members[0].id;
    count_ = processes::total(subjects_.size());
  } else if (processes::world.count > 1) {
    exchange_guests();
  }
}

SubjectCurves::SubjectCurves(Curves own, const SubjectCurves& fitted) : own_(std::move(own)), guests_(fitted.own_) {
  list_subjects(0);
  for (std::size_t k = 0; has_subjects(own_) && k < fitted.subjects_.size(); ++k) {
    Subject* subject = find(fitted.subjects_[k].name);
    if (subject == nullptr) continue;
    for (const Subject::Member& member : fitted.subjects_[k].members) {
      const std::optional<std::size_t> twin = own_.find(guests_.name(member.index));
      if (!member.is_guest && !(twin && &subjects_[places_[*twin]] == subject))
        subject->members.push_back({member.index, member.id, true});
    }
  }
}

void SubjectCurves::list_subjects(std::size_t first_id) {
  const std::vector<std::string> names = has_subjects(own_) ? subject_of_each(own_) : std::vector<std::string>();
  std::vector<std::uint32_t> order(own_.size());
  std::iota(order.begin(), order.end(), 0);
  if (!names.empty())
    std::ranges::stable_sort(order, natural_less, [&](std::uint32_t i) -> std::string_view { return names[i]; });
  places_.resize(own_.size());
  for (const std::uint32_t i : order) {
    if (names.empty() || subjects_.empty() || subjects_.back().name != names[i])
      subjects_.push_back({names.empty() ? own_.name(i) : names[i], static_cast<std::uint32_t>(subjects_.size())});
    subjects_.back().members.push_back({i, static_cast<std::uint32_t>(first_id + i), false});
    places_[i] = static_cast<std::uint32_t>(subjects_.size() - 1);
  }
  count_ = static_cast<double>(subjects_.size());
}

Subject* SubjectCurves::find(std::string_view name) {
  const auto found = std::ranges::lower_bound(subjects_, name, natural_less, &Subject::name);
  return found != subjects_.end() && found->name == name ? &*found : nullptr;
}

void SubjectCurves::exchange_guests() {
  std::vector<std::string> names;
  names.reserve(subjects_.size());
  for (const Subject& subject : subjects_) names.push_back(subject.name);
  std::map<std::string, int, decltype(&natural_less)> holders(natural_less);
  for (const std::string& name : processes::join_texts(names)) ++holders[name];
  count_ = 0;
  SharedCurves shared;
  for (const auto& [name, count] : holders) {
    if (Subject* subject = find(name)) {
      subject->id = static_cast<std::uint32_t>(count_);
      for (std::size_t j = 0; count > 1 && j < subject->members.size(); ++j)
        shared.add(own_, *subject, subject->members[j]);
    }
    ++count_;
  }
  shared = shared.joined();
  CurvesBuilder builder;
  std::vector<std::size_t> taken;
  for (std::size_t k = 0, first = 0; k < shared.names.size(); first += shared.lengths[k++]) {
    if (find(shared.subjects[k]) == nullptr || own_.find(shared.names[k])) continue;
    const auto part = [&](std::span<const double> all) { return all.subspan(first, shared.lengths[k]); };
    builder.add(shared.names[k], part(shared.times), part(shared.values),
                PointDetails{shared.sds, shared.sizes, shared.censoring}.part(first, shared.lengths[k]));
    taken.push_back(k);
  }
  guests_ = builder.build({.kind = own_.notes().kind});
  for (const std::size_t k : taken) {
    find(shared.subjects[k])
        ->members.push_back({static_cast<std::uint32_t>(guests_.find(shared.names[k]).value_or(0)),
                             static_cast<std::uint32_t>(shared.ids[k]), true});
  }
  for (Subject& subject : subjects_) std::ranges::sort(subject.members, {}, &Subject::Member::id);
}

std::vector<Subject> SubjectCurves::owned() const {
  std::vector<Subject> own;
  std::ranges::copy_if(subjects_, std::back_inserter(own), &Subject::is_owned);
  return own;
}

}  // namespace bfda
