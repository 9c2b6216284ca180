#include "io/staging.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <fstream>
#include <utility>

#include "core/processes.hpp"
#include "core/text.hpp"

namespace bfda {
namespace {

namespace fs = std::filesystem;

std::string last_error() {
  return std::generic_category().message(errno);
}

bool is_among(const fs::path& file, const std::vector<fs::path>& others) {
  std::error_code missing;
  return std::ranges::any_of(others, [&](const fs::path& other) { return fs::equivalent(file, other, missing); });
}

}  // namespace

OutputFile::OutputFile(const fs::path& path, fs::path shown_as)
    : descriptor_(::open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666)),
      shown_as_(std::move(shown_as)) {
  if (descriptor_ < 0) fail();
}

OutputFile::~OutputFile() {
  if (descriptor_ >= 0) ::close(descriptor_);
}

void OutputFile::fail() const {
  throw Error(fmt::format("cannot write {}: {}", shown_as_.string(), last_error()));
}

void OutputFile::write(std::string_view bytes) {
  // The disk starts on a large file at once, so that little is left to wait for when it is published.
  constexpr std::size_t kWriteBehind = std::size_t{32} << 20U;
  if (unsent_ > kWriteBehind) {
    ::sync_file_range(descriptor_, 0, 0, SYNC_FILE_RANGE_WRITE);
    unsent_ = 0;
  }
  unsent_ += bytes.size();
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor_, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) fail();
    bytes.remove_prefix(std::max<ssize_t>(written, 0));
  }
}

void OutputFile::require_room(std::size_t bytes) {
  errno = ::posix_fallocate(descriptor_, 0, static_cast<off_t>(bytes));
  if (errno == ENOSPC || errno == EFBIG || errno == EDQUOT || ::ftruncate(descriptor_, 0) != 0) fail();
}

void OutputFile::close() {
  if (::close(std::exchange(descriptor_, -1)) != 0) fail();
}

Staging::Staging(OutputKind kind, const fs::path& directory, std::vector<fs::path> protect)
    : kind_(kind), directory_(directory.empty() ? "." : directory), protect_(std::move(protect)), scratch_(directory_) {
  if (!processes::leads()) return;
  Provenance(directory_, kind_).require_unmixed();
  remove_abandoned_scratch(directory_);
}

void Staging::check(const std::string& name) const {
  if (!processes::leads()) return;
  const fs::path file = directory_ / name;
  if (is_among(file, protect_))
    reject("writing {} would overwrite an input: choose another -o", file.lexically_normal().string());
  std::error_code missing;
  const fs::file_status status = fs::status(file, missing);
  if (name.empty() || (fs::exists(status) && !fs::is_regular_file(status))) {
    reject("cannot write {}: it is a directory or a device, not a file", file.string());
  }
  Provenance(directory_, kind_).require_replaceable(name);
}

OutputFile Staging::open(const std::string& name) {
  check(name);
  names_.push_back(name);
  return {staged(name), directory_ / name};
}

fs::path Staging::reserve(const std::string& name, double bytes) {
  open(name).require_room(static_cast<std::size_t>(1.05 * bytes) + 200'000);
  return fs::absolute(staged(name));
}

void Staging::write(const std::string& name, std::string_view content) {
  OutputFile file = open(name);
  file.write(content);
  file.close();
}

void Staging::flush_to_disk(const std::string& name) const {
  const int descriptor = ::open(staged(name).c_str(), O_RDONLY | O_CLOEXEC);
  const bool stored = descriptor >= 0 && (::fdatasync(descriptor) == 0 || errno == EINVAL);
  const std::string reason = stored ? "" : last_error();
  if (descriptor >= 0) ::close(descriptor);
  if (!stored) throw Error(fmt::format("cannot write {}: {}", (directory_ / name).string(), reason));
}

void Staging::move_into_place(const std::string& name) const {
  std::error_code error;
  fs::rename(staged(name), directory_ / name, error);
  if (error) throw Error(fmt::format("cannot move the results into {}: {}", directory_.string(), error.message()));
}

void Staging::write_manifest(const Provenance& set, std::span<const Fingerprint> files) const {
  const std::string name = set.manifest_name();
  OutputFile file(staged(name), directory_ / name);
  file.write(Provenance::manifest_text(files));
  file.close();
  flush_to_disk(name);
  move_into_place(name);
}

void Staging::publish() {
  if (!processes::leads()) return;
  for (const std::string& name : names_) {
    flush_to_disk(name);
    check(name);  // again, since writing may have taken long
  }
  if (kind_ < OutputKind::prediction) return publish_set();
  for (const std::string& name : names_) {
    if (kind_ == OutputKind::prediction) Provenance(directory_, kind_).record(Fingerprint(staged(name)));
    move_into_place(name);
  }
}

void Staging::publish_set() {
  const Provenance set(directory_, kind_);
  const std::vector<Fingerprint> earlier = set.files();
  std::vector<Fingerprint> listed;
  for (const std::string& name : names_) listed.emplace_back(staged(name));
  // While the files are moved, the manifest lists both runs', so that a kill disowns none.
  std::vector<Fingerprint> both = listed;
  both.insert(both.end(), earlier.begin(), earlier.end());
  write_manifest(set, both);
  // Freeing a large file takes long, so the old files stay open until all renames are done.
  std::vector<std::ifstream> replaced;
  for (const Fingerprint& file : earlier) replaced.emplace_back(directory_ / file.name);
  for (const std::string& name : names_) move_into_place(name);
  for (const Fingerprint& file : earlier) {
    const bool is_outdated = std::ranges::count(names_, file.name) == 0;
    if (is_outdated && !is_among(directory_ / file.name, protect_)) ::unlink((directory_ / file.name).c_str());
  }
  if (!earlier.empty()) write_manifest(set, listed);
}

void require_writable(OutputKind kind, const fs::path& directory, const std::vector<std::string>& names,
                      const std::vector<fs::path>& protect) {
  if (!processes::leads()) return;
  const Staging trial(kind, directory, protect);
  for (const std::string& name : names) trial.check(name);
}

}  // namespace bfda
