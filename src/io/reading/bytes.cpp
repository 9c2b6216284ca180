#include "io/reading/bytes.hpp"

#include <fcntl.h>
#include <iconv.h>
#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <utility>

#include "core/limits.hpp"
#include "core/text.hpp"

namespace bfda {
namespace {

using namespace std::string_view_literals;

class FileBytes final : public Bytes {
 public:
  explicit FileBytes(const std::filesystem::path& path) {
    std::error_code unknown;
    if (std::filesystem::is_directory(path, unknown)) reject("it is a directory, not a file");
    const int descriptor = path == "-" ? ::dup(STDIN_FILENO) : ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) reject("cannot open it: {}", std::generic_category().message(errno));
    const std::uintmax_t size = std::filesystem::file_size(path, unknown);
    size_ = unknown ? 0 : static_cast<double>(size);
    file_ = gzdopen(descriptor, "rb");
    if (file_ == nullptr) throw std::bad_alloc();
    gzbuffer(file_, 1U << 17U);
  }
  ~FileBytes() override { gzclose(file_); }

  bool append_to(std::string& buffer, std::size_t count) override {
    const std::size_t before = buffer.size();
    buffer.resize(before + count);
    const int read = gzread(file_, &buffer[before], static_cast<unsigned>(count));
    int status = Z_OK;
    gzerror(file_, &status);
    if (status == Z_ERRNO) reject("cannot read it: {}", std::generic_category().message(errno));
    if (status != Z_OK) reject("its gzip data are cut short or damaged");
    buffer.resize(before + read);
    unpacked_ += read;
    // A pipe does not tell how much of it was read, so there only the limits on lines and memory hold.
    if (const auto packed = gzoffset(file_); packed >= 0) check_unpacked_size(unpacked_, static_cast<double>(packed));
    return read > 0;
  }

  [[nodiscard]] double share_read() const override {
    return size_ > 0 ? static_cast<double>(gzoffset(file_)) / size_ : 0;
  }

 private:
  gzFile file_ = nullptr;
  double size_ = 0;
  double unpacked_ = 0;
};

class JoinedBytes final : public Bytes {
 public:
  JoinedBytes(std::string head, std::unique_ptr<Bytes> rest) : head_(std::move(head)), rest_(std::move(rest)) {}

  bool append_to(std::string& buffer, std::size_t count) override {
    if (used_ == head_.size()) return rest_ && rest_->append_to(buffer, count);
    count = std::min(count, head_.size() - used_);
    buffer.append(head_, std::exchange(used_, used_ + count), count);
    return true;
  }
  [[nodiscard]] double share_read() const override { return rest_ ? rest_->share_read() : 0; }

 private:
  std::string head_;
  std::size_t used_ = 0;
  std::unique_ptr<Bytes> rest_;
};

class Converter : Uncopied {
 public:
  explicit Converter(const char* encoding) : state_(iconv_open("UTF-8", encoding)) {
    if (reinterpret_cast<std::intptr_t>(state_) == -1)
      throw Error(fmt::format("this system cannot convert from {}", encoding));
  }
  ~Converter() { iconv_close(state_); }

  /// Stops before a character that is invalid or incomplete. Returns how many bytes it used.
  std::size_t append(std::string_view input, std::string& output) {
    const std::size_t before = output.size();
    output.resize(before + 3 * input.size());
    char* from = const_cast<char*>(input.data());
    char* to = &output[before];
    std::size_t left = input.size();
    std::size_t room = 3 * input.size();
    iconv(state_, &from, &left, &to, &room);
    output.resize(output.size() - room);
    return input.size() - left;
  }

 private:
  iconv_t state_;
};

class DecodedBytes final : public Bytes {
 public:
  DecodedBytes(const char* encoding, std::unique_ptr<Bytes> source)
      : encoding_(encoding), converter_(encoding), source_(std::move(source)) {}

  bool append_to(std::string& buffer, std::size_t count) override {
    for (const std::size_t before = buffer.size(); buffer.size() == before;) {
      const bool more = source_->append_to(pending_, count);
      pending_.erase(0, converter_.append(pending_, buffer));
      if (pending_.size() >= (more ? 4 : 1)) reject("it is not valid {} text", encoding_);
      if (!more) return false;
    }
    return true;
  }
  [[nodiscard]] double share_read() const override { return source_->share_read(); }

 private:
  const char* encoding_;
  Converter converter_;
  std::unique_ptr<Bytes> source_;
  std::string pending_;
};

/// Without a mark, UTF-16 shows by the zeros in every other byte of its digits.
const char* unmarked_encoding(std::string_view head) {
  std::array<std::size_t, 2> zeros{};
  head = head.substr(0, 4096);
  for (std::size_t i = 0; i < head.size(); ++i) zeros.at(i % 2) += head[i] == '\0' ? 1 : 0;
  if (std::max(zeros[0], zeros[1]) <= head.size() / 4 || std::min(zeros[0], zeros[1]) > head.size() / 50)
    return nullptr;
  return zeros[1] > zeros[0] ? "UTF-16LE" : "UTF-16BE";
}

}  // namespace

std::unique_ptr<Bytes> open_bytes(const std::filesystem::path& file) {
  return std::make_unique<FileBytes>(file);
}

std::unique_ptr<Bytes> bytes_after(std::string head, std::unique_ptr<Bytes> rest) {
  return std::make_unique<JoinedBytes>(std::move(head), std::move(rest));
}

std::unique_ptr<Bytes> decode_text(std::string head, std::unique_ptr<Bytes> rest) {
  constexpr std::array<std::pair<std::string_view, const char*>, 5> kMarks{{{"\xEF\xBB\xBF"sv, nullptr},
                                                                            {"\xFF\xFE\0\0"sv, "UTF-32LE"},
                                                                            {"\0\0\xFE\xFF"sv, "UTF-32BE"},
                                                                            {"\xFF\xFE"sv, "UTF-16LE"},
                                                                            {"\xFE\xFF"sv, "UTF-16BE"}}};
  const auto* mark =
      std::find_if(kMarks.begin(), kMarks.end(), [&](const auto& known) { return head.starts_with(known.first); });
  const char* encoding = mark != kMarks.end() ? mark->second : unmarked_encoding(head);
  while (mark != kMarks.end() && head.starts_with(mark->first)) head.erase(0, mark->first.size());
  std::unique_ptr<Bytes> bytes = bytes_after(std::move(head), std::move(rest));
  return encoding != nullptr ? std::make_unique<DecodedBytes>(encoding, std::move(bytes)) : std::move(bytes);
}

std::string to_utf8(std::string_view text) {
  if (std::all_of(text.begin(), text.end(), [](char c) { return static_cast<unsigned char>(c) < 0x80; }))
    return std::string(text);
  thread_local Converter from_utf8("UTF-8");
  thread_local Converter from_windows("WINDOWS-1252");
  std::string result;
  if (from_utf8.append(text, result) == text.size()) return result;
  result.clear();
  for (text.remove_prefix(from_windows.append(text, result)); !text.empty();
       text.remove_prefix(from_windows.append(text, result))) {
    result += {'\xC2', text[0]};  // the five unassigned bytes stand for themselves, as on Windows
    text.remove_prefix(1);
  }
  return result;
}

void check_unpacked_size(double unpacked, double packed) {
  if (unpacked > std::max<double>(kUnpackedAllowance, kMaxUnpackedRatio * packed)) {
    reject("it unpacks to more than {} times its size, which no ordinary table does: unpack it yourself if it is one",
           kMaxUnpackedRatio);
  }
}

}  // namespace bfda
