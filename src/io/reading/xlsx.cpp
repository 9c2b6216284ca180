// Excel's XML workbooks, for which Debian 12 has no library: libzip unpacks and Expat parses, and this picks out the
// cells.
#include <expat.h>

#include <algorithm>
#include <charconv>
#include <utility>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/reading/workbook.hpp"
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

/// A character that XML cannot hold, and an underscore that would look like one, is written as _xHHHH_.
std::string unescaped(std::string_view text) {
  std::string plain;
  std::u16string units;
  while (!text.empty()) {
    std::uint16_t unit = 0;
    if (text.size() >= 7 && text.starts_with("_x") && text[6] == '_' &&
        std::from_chars(&text[2], &text[6], unit, 16).ptr == &text[6]) {
      units += unit;
      text.remove_prefix(7);
    } else {
      if (!units.empty()) plain += from_utf16(std::exchange(units, {}));
      plain += text[0];
      text.remove_prefix(1);
    }
  }
  return plain + from_utf16(units);
}

/// Joins the runs of a text, without those that give its pronunciation.
struct RichText {
  std::string text;
  bool phonetic = false;

  void open(std::string_view tag) { phonetic = phonetic || tag == "rPh"; }
  void close(std::string_view tag, const std::string& content) {
    if ((tag == "t" && !phonetic) || tag == "v") text += content;
    if (text.size() > 4 * kMaxFieldBytes) reject("a cell is longer than the limit of {} bytes", kMaxFieldBytes);
    phonetic = phonetic && tag != "rPh";
  }
};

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
        formats_.count_from_1904();
      if (tag != "sheet" || !targets.contains(attributes["id"])) return;
      names_.push_back(unescaped(attributes["name"]));
      parts_.push_back(targets.find(attributes["id"])->second);
    });
    if (archive.has("xl/sharedStrings.xml")) read_strings();
    if (archive.has("xl/styles.xml")) read_styles();
  }

  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }

  [[nodiscard]] Worksheet read(std::size_t sheet) const {
    constexpr std::size_t kMostRows = 1U << 20U;
    constexpr std::size_t kMostColumns = 1U << 14U;
    Worksheet cells;
    std::size_t row = 0, column = 0, style = 0;  // the first two from 1
    std::string type;
    RichText content;
    bool formula = false;
    const auto open = [&](std::string_view tag, const Attributes& attributes) {
      content.open(tag);
      formula = formula || tag == "f";
      if (tag == "row") std::tie(row, column) = std::pair(std::max(row + 1, whole_number(attributes["r"])), 0);
      if (tag != "c") return;
      std::size_t place = 0;
      for (const char letter : attributes["r"])
        place = letter >= 'A' && letter <= 'Z' ? std::min(kMostColumns, 26 * place + (letter - 'A' + 1)) : place;
      column = std::max(column + 1, place);
      if (row == 0 || row > kMostRows) reject("a cell lies outside the rows that a worksheet has");
      type = attributes["t"];
      style = whole_number(attributes["s"]);
      content = {};
      formula = false;
    };
    XmlWalk(archive_, parts_[sheet], open, [&](std::string_view tag, const std::string& text) {
      content.close(tag, text);
      if (tag != "c" || column == 0 || row == 0 || row > kMostRows) return;
      if (formula) cells.note_formula(!content.text.empty());
      const auto number = type.empty() || type == "n" ? parse_number(content.text, DecimalMark::point) : std::nullopt;
      if (number) return cells.put(row - 1, column - 1, formats_.field(style, *number));
      if (type != "s") return cells.put(row - 1, column - 1, {unescaped(content.text)});
      if (whole_number(content.text) >= strings_.size()) reject("a cell refers to a text that is not there");
      cells.put(row - 1, column - 1, {strings_[whole_number(content.text)]});
    });
    return cells;
  }

 private:
  void read_strings() {
    RichText content;
    XmlWalk(
        archive_, "xl/sharedStrings.xml",
        [&](std::string_view tag, const Attributes& /*attributes*/) { content.open(tag); },
        [&](std::string_view tag, const std::string& text) {
          content.close(tag, text);
          if (tag == "si") strings_.push_back(unescaped(std::exchange(content, {}).text));
        });
  }

  void read_styles() {
    std::string list;  // conditional formats have codes too, under the same numbers
    XmlWalk(archive_, "xl/styles.xml", [&](std::string_view tag, const Attributes& attributes) {
      if (tag == "numFmts" || tag == "cellXfs" || tag == "cellStyleXfs" || tag == "dxfs") list = tag;
      if (tag == "numFmt" && list == "numFmts")
        formats_.define(whole_number(attributes["numFmtId"]), attributes["formatCode"]);
      if (tag == "xf" && list == "cellXfs") formats_.add_style(whole_number(attributes["numFmtId"]));
    });
  }

  const ZipArchive& archive_;
  std::vector<std::string> names_, parts_, strings_;
  CellFormats formats_;
};

}  // namespace

Sheet read_xlsx(const ZipArchive& archive, const ReadOptions& options) {
  const Workbook book(archive);
  return choose_sheet(book.names(), options.part, [&](std::size_t sheet) { return book.read(sheet); });
}

}  // namespace bfda
