#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "io/reading/sheet.hpp"

struct zip;

namespace bfda {

/// Throws InputError if the archive is damaged or unpacks beyond all proportion.
class ZipArchive {
 public:
  /// `bytes` must outlive it.
  explicit ZipArchive(const std::string& bytes);

  [[nodiscard]] std::vector<std::string> names() const;
  [[nodiscard]] bool has(const std::string& name) const;
  void stream(const std::string& name, const std::function<void(std::string_view)>& use) const;
  [[nodiscard]] std::string read(const std::string& name) const;

 private:
  std::unique_ptr<zip, void (*)(zip*)> archive_;
  double packed_;
  mutable double unpacked_ = 0;
};

Sheet read_xlsx(const ZipArchive& archive, const ReadOptions& options);

}  // namespace bfda
