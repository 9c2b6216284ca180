#include <bfda/read.hpp>
#include <charconv>
#include <cmath>
#include <fstream>

#include "core/text.hpp"
#include "io/csv_text.hpp"

namespace bfda {
namespace {

class CsvReader {
 public:
  explicit CsvReader(const std::filesystem::path& file) : name_(file.string()), stream_(file) {
    if (!stream_) reject("cannot open {}: {}", name_, std::generic_category().message(errno));
  }

  bool next() {
    while (std::getline(stream_, text_)) {
      ++line_;
      if (text_.ends_with('\r')) text_.pop_back();
      if (text_.empty()) continue;
      fields_.assign(1, {});
      bool quoted = false;
      for (std::size_t i = 0; i < text_.size(); ++i) {
        if (text_[i] == '"' && !(quoted && text_[i + 1] == '"')) {
          quoted = !quoted;
        } else if (text_[i] == ',' && !quoted) {
          fields_.emplace_back();
        } else {
          fields_.back() += text_[text_[i] == '"' ? ++i : i];
        }
      }
      return true;
    }
    return false;
  }

  std::vector<std::size_t> header(std::initializer_list<std::string_view> names) {
    if (!next()) reject("{} is empty", name_);
    std::vector<std::size_t> columns;
    for (const std::string_view name : names) {
      columns.push_back(std::find(fields_.begin(), fields_.end(), name) - fields_.begin());
      if (columns.back() == fields_.size())
        reject("{}, line {}: the header has no column {}", name_, line_, in_quotes(name));
    }
    return columns;
  }

  [[nodiscard]] std::size_t size() const { return fields_.size(); }
  [[nodiscard]] std::string_view text(std::size_t column) const {
    if (column >= size()) reject("{}, line {}: column {} is missing", name_, line_, column + 1);
    return fields_[column];
  }
  [[nodiscard]] double number(std::size_t column) const {
    const std::string_view field = text(column);
    double value = 0;
    const auto [end, error] = std::from_chars(field.data(), field.data() + field.size(), value);
    if (error != std::errc() || end != field.data() + field.size() || !std::isfinite(value)) {
      reject("{}, line {}, column {}: {} is not a finite number", name_, line_, column + 1, in_quotes(field));
    }
    return value;
  }

 private:
  std::string name_;
  std::ifstream stream_;
  std::string text_;
  std::vector<std::string> fields_;
  std::size_t line_ = 0;
};

}  // namespace

Curves read_curves(const std::filesystem::path& file) {
  CsvReader reader(file);
  const auto columns = reader.header({"curve", "t", "y"});
  CurvesBuilder builder;
  while (reader.next())
    builder.add(without_guard(reader.text(columns[0])), reader.number(columns[1]), reader.number(columns[2]));
  Curves curves = builder.build();
  if (curves.size() == 0) reject("{} has no rows of data", file.string());
  return curves;
}

Points read_points(const std::filesystem::path& file) {
  CsvReader reader(file);
  const auto columns = reader.header({"curve", "t"});
  Points points;
  while (reader.next()) {
    points.curves.emplace_back(without_guard(reader.text(columns[0])));
    points.times.push_back(reader.number(columns[1]));
  }
  return points;
}

std::vector<double> read_numbers(const std::filesystem::path& file) {
  CsvReader reader(file);
  std::vector<double> numbers;
  while (reader.next()) {
    for (std::size_t column = 0; column < reader.size(); ++column) numbers.push_back(reader.number(column));
  }
  if (numbers.empty()) reject("{} is empty", file.string());
  return numbers;
}

}  // namespace bfda
