// Excel's XML workbooks, for which Debian 12 has no library: libzip unpacks and Expat parses, and this picks out the
// cells.
#include <expat.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "io/reading/bytes.hpp"
#include "io/reading/cells.hpp"
#include "io/reading/zip.hpp"

namespace bfda {
namespace {

std::string_view local_name(std::string_view name) {
  return name.substr(name.find(':') + 1);
}

struct Attributes {
  const char** pairs;

  std::string_view operator[](std::string_view name) const {
    for (const char** pair = pairs; *pair != nullptr; pair += 2) {
      if (local_name(pair[0]) == name) return pair[1];
    }
    return {};
  }
};

std::size_t whole_number(std::string_view text) {
  std::size_t value = 0;
  std::from_chars(text.data(), text.data() + text.size(), value);
  return value;
}

/// Calls `open` at each start tag, and `close` at each end tag with the text since the last tag.
class XmlWalk {
 public:
  using Open = std::function<void(std::string_view, const Attributes&)>;
  using Close = std::function<void(std::string_view, const std::string&)>;

  XmlWalk(const ZipArchive& archive, const std::string& part, Open open, Close close = {})
      : open_(std::move(open)), close_(std::move(close)) {
    XML_SetUserData(parser_.get(), this);
    XML_SetElementHandler(
        parser_.get(),
        [](void* self, const char* name, const char** pairs) {
          guarded(self, [&](XmlWalk& walk) {
            walk.text_.clear();
            walk.open_(local_name(name), {pairs});
          });
        },
        [](void* self, const char* name) {
          guarded(self, [&](XmlWalk& walk) {
            if (walk.close_) walk.close_(local_name(name), walk.text_);
          });
        });
    XML_SetCharacterDataHandler(parser_.get(), [](void* self, const char* text, int length) {
      guarded(self, [&](XmlWalk& walk) {
        walk.text_.append(text, length);
        if (walk.text_.size() > 4 * kMaxFieldBytes)
          reject("a cell is longer than the limit of {} bytes", kMaxFieldBytes);
      });
    });
    XML_SetStartDoctypeDeclHandler(parser_.get(), [](void* self, const char*, const char*, const char*, int) {
      guarded(self, [](XmlWalk& /*walk*/) { reject("it declares a document type, which no workbook does"); });
    });
    const auto feed = [&](std::string_view bytes) {
      if (XML_Parse(parser_.get(), bytes.data(), static_cast<int>(bytes.size()), bytes.empty() ? 1 : 0) ==
          XML_STATUS_OK)
        return;
      if (failure_) std::rethrow_exception(failure_);
      reject("its part {} is damaged", in_quotes(part));
    };
    archive.stream(part, feed);
    feed({});
  }

 private:
  /// An exception must not cross Expat's C frames.
  template <class Work>
  static void guarded(void* self, const Work& work) {
    auto& walk = *static_cast<XmlWalk*>(self);
    try {
      if (!walk.failure_) work(walk);
    } catch (...) {
      walk.failure_ = std::current_exception();
      XML_StopParser(walk.parser_.get(), XML_FALSE);
    }
  }

  std::unique_ptr<XML_ParserStruct, decltype(&XML_ParserFree)> parser_{XML_ParserCreate(nullptr), XML_ParserFree};
  Open open_;
  Close close_;
  std::string text_;
  std::exception_ptr failure_;
};

enum class Shown { number, date, clock };

Shown shown_as(std::size_t id, std::string_view code) {
  if ((id >= 14 && id <= 17) || id == 22) return Shown::date;
  if ((id >= 18 && id <= 21) || (id >= 45 && id <= 47)) return Shown::clock;
  std::string letters;  // outside quotes and brackets
  for (std::size_t i = 0; i < code.size(); ++i) {
    if (code[i] == '"' || code[i] == '[') {
      i = std::min(code.size(), code.find(code[i] == '"' ? '"' : ']', i + 1));
    } else if (code[i] == '\\') {
      ++i;
    } else {
      letters += code[i];
    }
  }
  if (letters.find_first_of("dDyY") != std::string::npos) return Shown::date;
  return letters.find(':') != std::string::npos ? Shown::clock : Shown::number;
}

class Workbook {
 public:
  explicit Workbook(const ZipArchive& archive) : archive_(archive) {
    std::map<std::string, std::string, std::less<>> targets;
    XmlWalk(archive, "xl/_rels/workbook.xml.rels", [&](std::string_view /*tag*/, const Attributes& attributes) {
      const std::string target(attributes["Target"]);
      targets.emplace(attributes["Id"], target.starts_with('/') ? target.substr(1) : "xl/" + target);
    });
    XmlWalk(archive, "xl/workbook.xml", [&](std::string_view tag, const Attributes& attributes) {
      if (tag == "workbookPr" && (attributes["date1904"] == "1" || attributes["date1904"] == "true"))
        unix_epoch_ = 24'107;
      if (tag != "sheet" || !targets.contains(attributes["id"])) return;
      names_.emplace_back(attributes["name"]);
      parts_.push_back(targets.find(attributes["id"])->second);
    });
    if (archive.has("xl/sharedStrings.xml")) read_strings();
    if (archive.has("xl/styles.xml")) read_styles();
  }

  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }

  /// Row N becomes line N, so that messages point to the right row.
  [[nodiscard]] std::string csv(std::size_t sheet) const {
    constexpr std::size_t kMostRows = 1U << 20U;
    constexpr std::size_t kMostColumns = 1U << 14U;
    std::string csv;
    std::size_t row = 0;
    std::size_t column = 0;
    std::string type;
    std::string content;
    std::size_t style = 0;
    std::size_t width = 0;
    double cells = 0;
    const auto open = [&](std::string_view tag, const Attributes& attributes) {
      if (tag == "row") {
        for (++row; row < std::min(whole_number(attributes["r"]), kMostRows); ++row) csv += '\n';
        column = 0;
      }
      if (tag != "c") return;
      std::size_t place = 0;
      for (const char letter : attributes["r"])
        place = letter >= 'A' && letter <= 'Z' ? std::min(kMostColumns, 26 * place + (letter - 'A' + 1)) : place;
      for (++column; column < place; ++column) csv += ',';
      check_unpacked_size(static_cast<double>(csv.size()), ++cells);
      type = attributes["t"];
      style = whole_number(attributes["s"]);
      content.clear();
    };
    XmlWalk(archive_, parts_[sheet], open, [&](std::string_view tag, const std::string& text) {
      if (tag == "v" || tag == "t") content += text;
      if (tag == "c") append_cell(csv, type, style, content);
      if (tag == "row") csv.append(column < width ? width - column : 0, ',') += '\n';
      if (tag == "row")
        width = std::min<std::size_t>(std::max(width, column), 64);  // empty cells at the end are not stored
    });
    return csv;
  }

 private:
  void read_strings() {
    bool phonetic = false;
    XmlWalk(
        archive_, "xl/sharedStrings.xml",
        [&](std::string_view tag, const Attributes& /*attributes*/) {
          if (tag == "si") strings_.emplace_back();
          phonetic = phonetic || tag == "rPh";
        },
        [&](std::string_view tag, const std::string& text) {
          if (tag == "t" && !phonetic && !strings_.empty()) strings_.back() += text;
          phonetic = phonetic && tag != "rPh";
        });
  }

  void read_styles() {
    std::map<std::size_t, std::string> codes;
    bool of_cells = false;
    XmlWalk(archive_, "xl/styles.xml", [&](std::string_view tag, const Attributes& attributes) {
      const std::size_t id = whole_number(attributes["numFmtId"]);
      if (tag == "numFmt") codes.emplace(id, attributes["formatCode"]);
      if (tag == "cellXfs" || tag == "cellStyleXfs") of_cells = tag == "cellXfs";
      if (tag == "xf" && of_cells) styles_.push_back(shown_as(id, codes[id]));
    });
  }

  void append_cell(std::string& csv, std::string_view type, std::size_t style, const std::string& content) const {
    const std::optional<double> number =
        type.empty() || type == "n" ? parse_number(content, DecimalMark::point) : std::nullopt;
    const Shown shown = style < styles_.size() ? styles_[style] : Shown::number;
    if (type == "s") {
      if (whole_number(content) >= strings_.size()) reject("a cell refers to a text that is not there");
      append_text_cell(csv, trim(strings_[whole_number(content)]));
    } else if (!number) {
      append_text_cell(csv, trim(content));
    } else if (shown == Shown::date) {
      csv += time_text(std::round((*number - unix_epoch_) * 86400e3) / 86400e3, TimeFormat::date) + ',';
    } else if (shown == Shown::clock && *number >= 0 && *number < 1e4) {
      const auto milliseconds = std::llround(*number * 86400e3);
      csv += fmt::format("{}:{:02}:{:02}.{:03},", milliseconds / 3'600'000, milliseconds / 60'000 % 60,
                         milliseconds / 1000 % 60, milliseconds % 1000);
    } else {
      csv += fmt::format("{},", *number);
    }
  }

  const ZipArchive& archive_;
  std::vector<std::string> names_, parts_, strings_;
  std::vector<Shown> styles_;
  double unix_epoch_ = 25'569;  // in the workbook's days
};

}  // namespace

Converted read_xlsx(const ZipArchive& archive, const ReadOptions& options) {
  const Workbook book(archive);
  std::map<std::size_t, std::string> tables;
  const auto table = [&](std::size_t sheet) -> const std::string& {
    return tables.contains(sheet) ? tables[sheet] : tables[sheet] = book.csv(sheet);
  };
  const std::size_t sheet = choose_sheet(book.names(), options.part, table);
  table(sheet);
  return {std::move(tables[sheet]), "from sheet " + in_quotes(book.names()[sheet])};
}

}  // namespace bfda
