#pragma once

#include <filesystem>
#include <memory>
#include <string>

#include "common/portable.hpp"

namespace bfda {

/// A stream of bytes. Reading throws InputError, without the file's name, if they are damaged or past a limit.
class Bytes : Uncopied {
 public:
  virtual ~Bytes() = default;

  /// Appends about `count` bytes, and at least one. False at the end.
  virtual bool append_to(std::string& buffer, std::size_t count) = 0;
  /// The share that has been read, or zero if that is not known.
  [[nodiscard]] virtual double share_read() const { return 0; }
};

/// A file or standard input, unpacked if it is gzip.
std::unique_ptr<Bytes> open_bytes(const std::filesystem::path& file);

/// `head`, and then `rest` unless that is null.
std::unique_ptr<Bytes> bytes_after(std::string head, std::unique_ptr<Bytes> rest = nullptr);

/// Takes off a byte-order mark, and turns UTF-16 and UTF-32 into UTF-8.
std::unique_ptr<Bytes> decode_text(std::string head, std::unique_ptr<Bytes> rest);

/// The text itself if it is valid UTF-8, and else its reading as Windows-1252.
std::string to_utf8(std::string_view text);

/// Rejects data that grew beyond all proportion when unpacked.
void check_unpacked_size(double unpacked, double packed);

}  // namespace bfda
