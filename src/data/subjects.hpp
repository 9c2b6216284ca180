// Which curves belong to one subject.
#pragma once

#include <bfda/curves.hpp>

namespace bfda {

inline bool has_subjects(const Curves& curves) {
  return !curves.notes().subjects.column.empty();
}

/// A name for each curve, from its own row of the grouping or its nearest parent's. Unicode forms of one name are
/// merged. Throws InputError for a curve that has none.
std::vector<std::string> subject_of_each(std::span<const std::string> curves, const Grouping& subjects);
std::vector<std::string> subject_of_each(const Curves& curves);

/// The subjects in a column of one of these tables' `groupings`. Null if none has it.
const Grouping* find_subjects(const std::string& column, std::initializer_list<const std::vector<Grouping>*> tables);

[[noreturn]] void reject_missing_subjects(const std::string& column);

/// Curves that were read with a --subject that their table lacked take it from those tables. Throws InputError if none
/// has it, unless it is `optional`.
Curves with_named_subjects(Curves curves, std::initializer_list<const std::vector<Grouping>*> tables,
                           bool optional = false);

/// A table whose rows are named by the subjects' column gives way to one with a row for each of their curves.
Variables with_subjects_rows(Variables table, const Curves& curves);
Labels with_subjects_rows(Labels labels, const Curves& curves);

struct Subject {
  struct Member {
    std::uint32_t index;  // among the own curves, or the guests
    std::uint32_t id;     // among all processes' curves
    bool is_guest;
  };

  std::string name;
  std::uint32_t id = 0;  // among all processes' subjects
  std::vector<Member> members;

  /// Whether it is this process that counts the subject in sums.
  [[nodiscard]] bool is_owned() const { return !members[0].is_guest; }
};

/// The subjects of some curves, in natural order of their names. Each is whole: its curves that are not among those are
/// guests.
class SubjectCurves {
 public:
  /// For the curves of a fit, whose guests come from the other processes. All processes must call it. Curves without
  /// subjects are each their own.
  explicit SubjectCurves(Curves own);
  /// For new curves, whose guests are the `fitted` curves of the same subjects. A new curve takes the place of a
  /// fitted one of the same subject and name.
  SubjectCurves(Curves own, const SubjectCurves& fitted);

  [[nodiscard]] const Curves& own() const { return own_; }
  [[nodiscard]] const Curves& curves_of(const Subject::Member& member) const {
    return member.is_guest ? guests_ : own_;
  }
  [[nodiscard]] const std::vector<Subject>& list() const { return subjects_; }
  /// The place in the list of an own curve's subject.
  [[nodiscard]] std::size_t subject_of(std::size_t curve) const { return places_[curve]; }
  [[nodiscard]] std::vector<Subject> owned() const;
  /// On all processes.
  [[nodiscard]] double count() const { return count_; }

 private:
  void list_subjects(std::size_t first_id);
  [[nodiscard]] Subject* find(std::string_view name);
  void exchange_guests();

  Curves own_, guests_;
  std::vector<Subject> subjects_;
  std::vector<std::uint32_t> places_;
  double count_ = 0;
};

}  // namespace bfda
