#include "io/scratch_folder.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <fstream>

#include "core/text.hpp"

namespace bfda {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kScratchPrefix = ".bfda-partial-";

/// Holds the owner's process number and host name, and is locked while the owner lives. It is a regular file that is
/// open for writing, since NFS passes no other lock between machines.
constexpr const char* kOwnerFile = ".bfda-owner";

std::string host_name() {
  std::array<char, 256> name{};
  ::gethostname(name.data(), name.size() - 1);
  return name.data();
}

bool is_locked(const fs::path& file) {
  const int descriptor = ::open(file.c_str(), O_RDWR | O_NOFOLLOW | O_CLOEXEC);
  if (descriptor < 0) return false;
  const bool locked = ::flock(descriptor, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
  ::close(descriptor);
  return locked;
}

bool is_untouched_for(const fs::path& folder, std::chrono::hours time) {
  std::error_code error;
  fs::file_time_type latest = fs::last_write_time(folder, error);
  for (const fs::directory_entry& entry : fs::directory_iterator(folder, error))
    latest = std::max(latest, entry.last_write_time(error));
  return !error && fs::file_time_type::clock::now() - latest > time;
}

/// A free lock proves nothing, since some file systems have no locks, or only within a machine. The owner must also be
/// a process of this machine that has ended, or else have written nothing for a day.
bool is_abandoned(const fs::path& folder) {
  if (is_locked(folder / kOwnerFile)) return false;
  pid_t process = 0;
  std::string host;
  std::ifstream(folder / kOwnerFile) >> process >> host;
  const bool has_ended = process > 0 && host == host_name() && ::kill(process, 0) != 0 && errno == ESRCH;
  return has_ended || is_untouched_for(folder, std::chrono::hours(24));
}

}  // namespace

void remove_abandoned_scratch(const fs::path& directory) {
  std::error_code ignored;
  for (const fs::directory_entry& entry : fs::directory_iterator(directory, ignored)) {
    const bool is_scratch =
        entry.path().filename().string().starts_with(kScratchPrefix) && fs::is_directory(entry.symlink_status(ignored));
    if (is_scratch && is_abandoned(entry.path())) fs::remove_all(entry.path(), ignored);
  }
}

ScratchFolder::ScratchFolder(fs::path directory) : directory_(std::move(directory)) {
  std::error_code error;
  made_directory_ = fs::create_directories(directory_, error);
  if (error) reject("cannot use {} as the output directory: {}", directory_.string(), error.message());
  std::string pattern = (directory_ / kScratchPrefix).string() + "XXXXXX";
  if (::mkdtemp(pattern.data()) == nullptr) {
    const bool is_full = errno == ENOSPC || errno == EDQUOT;
    const std::string reason = std::generic_category().message(errno);
    if (is_full) throw Error(fmt::format("cannot write to {}: {}", directory_.string(), reason));
    reject("cannot write to {}: {}", directory_.string(), reason);
  }
  path_ = pattern;
  // If any of this fails, the folder's age still protects it.
  lock_ = ::open((path_ / kOwnerFile).c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666);
  ::flock(lock_, LOCK_EX | LOCK_NB);
  const std::string owner = fmt::format("{} {}\n", ::getpid(), host_name());
  [[maybe_unused]] const ssize_t written = ::write(lock_, owner.data(), owner.size());
}

ScratchFolder::~ScratchFolder() {
  if (lock_ >= 0) ::close(lock_);  // first, since NFS cannot remove a file that is open
  std::error_code ignored;
  fs::remove_all(path_, ignored);
  if (made_directory_) fs::remove(directory_, ignored);
}

}  // namespace bfda
