#include "io/staging.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "core/text.hpp"

namespace bfda {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kHiddenPrefix = ".bfda-partial-";

std::string last_error() {
  return std::generic_category().message(errno);
}

/// A descriptor that holds the folder's lock until it is closed, or -1 if a live process holds it.
int lock_folder(const fs::path& folder) {
  const int descriptor = ::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
  if (descriptor < 0 || ::flock(descriptor, LOCK_EX | LOCK_NB) == 0) return descriptor;
  ::close(descriptor);
  return -1;
}

/// Removes what killed runs left behind. An empty folder may be one that its run is just about to lock.
void remove_abandoned(const fs::path& directory) {
  std::error_code ignored;
  for (const fs::directory_entry& entry : fs::directory_iterator(directory, ignored)) {
    if (!entry.path().filename().string().starts_with(kHiddenPrefix) || fs::is_empty(entry.path(), ignored)) continue;
    if (const int lock = lock_folder(entry.path()); lock >= 0) {
      fs::remove_all(entry.path(), ignored);
      ::close(lock);
    }
  }
}

bool same_file(const fs::path& a, const fs::path& b) {
  std::error_code missing;
  return fs::equivalent(a, b, missing);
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

Staging::Staging(const fs::path& directory, std::vector<fs::path> protect)
    : directory_(directory.empty() ? "." : directory), protect_(std::move(protect)) {
  std::error_code error;
  made_directory_ = fs::create_directories(directory_, error);
  if (error) reject("cannot use {} as the output directory: {}", directory_.string(), error.message());
  remove_abandoned(directory_);
  std::string pattern = (directory_ / kHiddenPrefix).string() + "XXXXXX";
  if (::mkdtemp(pattern.data()) == nullptr) {
    if (errno == ENOSPC || errno == EDQUOT)
      throw Error(fmt::format("cannot write to {}: {}", directory_.string(), last_error()));
    reject("cannot write to {}: {}", directory_.string(), last_error());
  }
  hidden_ = pattern;
  lock_ = lock_folder(hidden_);
}

Staging::~Staging() {
  std::error_code ignored;
  fs::remove_all(hidden_, ignored);
  if (made_directory_) fs::remove(directory_, ignored);  // only if it is empty
  if (lock_ >= 0) ::close(lock_);
}

bool Staging::is_protected(const fs::path& file) const {
  return std::any_of(protect_.begin(), protect_.end(), [&](const fs::path& input) { return same_file(file, input); });
}

void Staging::check(const std::string& name) const {
  const fs::path file = directory_ / name;
  require_distinct(file, protect_);
  std::error_code missing;
  const fs::file_status status = fs::status(file, missing);
  if (name.empty() || (fs::exists(status) && !fs::is_regular_file(status))) {
    reject("cannot write {}: it is a directory or a device, not a file", file.string());
  }
}

OutputFile Staging::open(const std::string& name) {
  check(name);
  names_.push_back(name);
  return {hidden_ / name, directory_ / name};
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

void Staging::publish(const std::vector<std::string>& outdated) {
  for (const std::string& name : names_) {
    const int descriptor = ::open(staged(name).c_str(), O_RDONLY | O_CLOEXEC);
    const bool stored = descriptor >= 0 && (::fdatasync(descriptor) == 0 || errno == EINVAL);
    const std::string reason = stored ? "" : last_error();
    if (descriptor >= 0) ::close(descriptor);
    if (!stored) throw Error(fmt::format("cannot write {}: {}", (directory_ / name).string(), reason));
  }
  // Freeing a large file takes long, so the old files are held open until all renames are done.
  std::vector<int> held;
  for (const std::string& name : names_) held.push_back(::open((directory_ / name).c_str(), O_RDONLY | O_CLOEXEC));
  std::error_code error;
  for (const std::string& name : names_) {
    if (!error) fs::rename(hidden_ / name, directory_ / name, error);
  }
  for (const std::string& name : outdated) {
    const bool rewritten = std::find(names_.begin(), names_.end(), name) != names_.end();
    if (!error && !rewritten && !is_protected(directory_ / name)) ::unlink((directory_ / name).c_str());
  }
  for (const int descriptor : held) {
    if (descriptor >= 0) ::close(descriptor);
  }
  if (error) throw Error(fmt::format("cannot move the results into {}: {}", directory_.string(), error.message()));
}

void require_distinct(const fs::path& output, const std::vector<fs::path>& inputs) {
  for (const fs::path& input : inputs) {
    if (same_file(output, input)) reject("writing {} would overwrite an input: choose another -o", output.string());
  }
}

}  // namespace bfda
