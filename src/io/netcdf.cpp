#include "io/netcdf.hpp"

#include <fcntl.h>
#include <netcdf.h>
#include <netcdf_mem.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>

#include <utility>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "io/hdf5_lock.hpp"

namespace bfda {
namespace {

void check_write(int status, std::string_view what) {
  if (status != NC_NOERR) throw Error(fmt::format("cannot store {}: {}", what, nc_strerror(status)));
}

void check_read(int status, std::string_view what) {
  if (status != NC_NOERR) reject("{} cannot be read ({})", what, nc_strerror(status));
}

bool can_be_locked(const std::filesystem::path& file) {
  const int descriptor = ::open(file.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return true;  // netCDF then says why
  const bool locked = ::flock(descriptor, LOCK_SH | LOCK_NB) == 0;
  ::close(descriptor);
  return locked;
}

std::shared_ptr<void> map_file(const std::filesystem::path& file, std::size_t size) {
  const int descriptor = ::open(file.c_str(), O_RDONLY | O_CLOEXEC);
  void* address = ::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE, descriptor, 0);
  const int error = errno;
  ::close(descriptor);
  if (address == MAP_FAILED) check_read(error, "it");
  return {address, [size](void* start) { ::munmap(start, size); }};
}

template <class T>
constexpr nc_type kType = std::is_same_v<T, double> ? NC_DOUBLE : (std::is_same_v<T, char> ? NC_UBYTE : NC_INT64);

}  // namespace

NetcdfGroup NetcdfGroup::add_group(const std::string& name) const {
  int group = 0;
  check_write(nc_def_grp(id_, name.c_str(), &group), name);
  return NetcdfGroup(group);
}

void NetcdfGroup::set(const char* name, double value) const {
  const bool whole = value == std::round(value) && std::abs(value) < 2e9;
  check_write(nc_put_att_double(id_, NC_GLOBAL, name, whole ? NC_INT : NC_DOUBLE, 1, &value), name);
}

void NetcdfGroup::set(const char* name, std::string_view text) const {
  check_write(nc_put_att_text(id_, NC_GLOBAL, name, text.size(), text.data()), name);
}

template <class T>
void NetcdfGroup::put(const char* name, std::initializer_list<Dimension> shape, const T* values) const {
  std::vector<int> dimensions;
  std::vector<std::size_t> sizes;
  std::size_t count = 1;
  for (const Dimension& dimension : shape) {
    int& id = dimensions.emplace_back();
    if (nc_inq_dimid(id_, dimension.name, &id) != NC_NOERR)
      check_write(nc_def_dim(id_, dimension.name, dimension.size, &id), name);
    sizes.push_back(dimension.size);
    count *= dimension.size;
  }
  int variable = 0;
  check_write(nc_def_var(id_, name, kType<T>, static_cast<int>(dimensions.size()), dimensions.data(), &variable), name);
  if (count == 0) return;
  std::vector<std::size_t> chunk = sizes;
  chunk[0] = (sizes[0] + count / (1U << 17U)) / (1 + count / (1U << 17U));
  check_write(nc_def_var_chunking(id_, variable, NC_CHUNKED, chunk.data()), name);
  check_write(nc_def_var_fletcher32(id_, variable, NC_FLETCHER32), name);
  if (values != nullptr) check_write(nc_put_var(id_, variable, values), name);
}

void NetcdfGroup::put_labels(const char* name, const std::vector<std::string>& labels) const {
  int dimension = 0, variable = 0;
  check_write(nc_def_dim(id_, name, labels.size(), &dimension), name);
  check_write(nc_def_var(id_, name, NC_STRING, 1, &dimension, &variable), name);
  std::vector<const char*> texts(labels.size());
  std::ranges::transform(labels, texts.begin(), [](const std::string& label) { return label.c_str(); });
  check_write(nc_put_var_string(id_, variable, texts.data()), name);
}

void NetcdfGroup::describe(const char* name, const char* attribute, std::string_view text) const {
  int variable = 0;
  check_write(nc_inq_varid(id_, name, &variable), name);
  check_write(nc_put_att_text(id_, variable, attribute, text.size(), text.data()), name);
}

void NetcdfGroup::put_part(const char* name, std::size_t first, std::span<const double> values) const {
  int variable = 0, rank = 0;
  std::array<int, NC_MAX_VAR_DIMS> dimensions{};
  check_write(nc_inq_varid(id_, name, &variable), name);
  check_write(nc_inq_var(id_, variable, nullptr, nullptr, &rank, dimensions.data(), nullptr), name);
  std::vector<std::size_t> start(rank), counts(rank, values.size());
  start[0] = first;
  for (int d = 1; d < rank; ++d) {
    check_write(nc_inq_dimlen(id_, dimensions[d], &counts[d]), name);
    counts[0] /= counts[d];
  }
  check_write(nc_put_vara_double(id_, variable, start.data(), counts.data(), values.data()), name);
}

template void NetcdfGroup::put(const char*, std::initializer_list<Dimension>, const double*) const;
template void NetcdfGroup::put(const char*, std::initializer_list<Dimension>, const long long*) const;
template void NetcdfGroup::put(const char*, std::initializer_list<Dimension>, const char*) const;

NetcdfGroup NetcdfGroup::group(const std::string& name) const {
  int group = 0;
  check_read(nc_inq_grp_ncid(id_, name.c_str(), &group), name);
  return NetcdfGroup(group);
}

bool NetcdfGroup::has_group(const char* name) const {
  int group = 0;
  return nc_inq_grp_ncid(id_, name, &group) == NC_NOERR;
}

bool NetcdfGroup::has_attribute(const char* name) const {
  return nc_inq_attid(id_, NC_GLOBAL, name, nullptr) == NC_NOERR;
}

double NetcdfGroup::number(const char* name) const {
  std::size_t length = 0;
  double value = 0;
  check_read(nc_inq_attlen(id_, NC_GLOBAL, name, &length), name);
  check_read(length == 1 ? nc_get_att_double(id_, NC_GLOBAL, name, &value) : NC_EINVAL, name);
  check_read(std::isfinite(value) ? NC_NOERR : NC_ERANGE, name);
  return value;
}

int NetcdfGroup::integer(const char* name) const {
  const double value = number(name);
  check_read(value >= 0 && value < 2e9 ? NC_NOERR : NC_ERANGE, name);
  return static_cast<int>(value);
}

std::string NetcdfGroup::text(const char* name) const {
  std::size_t length = 0;
  check_read(nc_inq_attlen(id_, NC_GLOBAL, name, &length), name);
  std::string value(length, '\0');
  check_read(nc_get_att_text(id_, NC_GLOBAL, name, value.data()), name);
  return value;
}

std::size_t NetcdfGroup::size(const char* dimension) const {
  int id = 0;
  std::size_t length = 0;
  check_read(nc_inq_dimid(id_, dimension, &id), dimension);
  check_read(nc_inq_dimlen(id_, id, &length), dimension);
  return length;
}

template <class T>
std::vector<T> NetcdfGroup::get(const char* name) const {
  int variable = 0;
  int rank = 0;
  nc_type type = NC_NAT;
  std::array<int, NC_MAX_VAR_DIMS> dimensions{};
  check_read(nc_inq_varid(id_, name, &variable), name);
  check_read(nc_inq_var(id_, variable, nullptr, &type, &rank, dimensions.data(), nullptr), name);
  check_read(type == kType<T> ? NC_NOERR : NC_EBADTYPE, name);
  double count = 1;
  for (int d = 0; d < rank; ++d) {
    std::size_t length = 0;
    check_read(nc_inq_dimlen(id_, dimensions[d], &length), name);
    count *= static_cast<double>(length);
  }
  require_memory(count * sizeof(T), name, "open it on a larger machine");
  std::vector<T> values(static_cast<std::size_t>(count));
  if (!values.empty()) check_read(nc_get_var(id_, variable, values.data()), name);
  check_read(
      std::all_of(values.begin(), values.end(), [](T value) { return std::isfinite(value); }) ? NC_NOERR : NC_ERANGE,
      name);
  return values;
}

template std::vector<double> NetcdfGroup::get(const char*) const;
template std::vector<long long> NetcdfGroup::get(const char*) const;
template std::vector<char> NetcdfGroup::get(const char*) const;

std::vector<double> NetcdfGroup::get(const char* name, std::size_t count) const {
  std::vector<double> values = get(name);
  if (values.size() != count) reject("{} has {} values where {} belong", name, values.size(), count);
  return values;
}

NetcdfFile::NetcdfFile(Staging& staging, const std::string& name, double values) : lock_(lock_hdf5()) {
  const std::filesystem::path path = staging.reserve(name, 8 * values).lexically_normal();
  if (can_be_locked(path)) {
    check_write(nc_create(path.c_str(), NC_NETCDF4, &id_), name);
    return;
  }
  destination_ = path;
  check_write(nc_create_mem(name.c_str(), NC_NETCDF4, 0, &id_), name);
}

NetcdfFile::NetcdfFile(const std::filesystem::path& path) : lock_(lock_hdf5()) {
  // The library would take a path that looks like a URL for one.
  const std::filesystem::path file = std::filesystem::weakly_canonical(std::filesystem::absolute(path));
  if (can_be_locked(file)) {
    check_read(nc_open(file.c_str(), NC_NOWRITE, &id_), "it");
    return;
  }
  const std::size_t size = std::filesystem::file_size(file);
  mapping_ = map_file(file, size);
  check_read(nc_open_mem("stored", NC_NOWRITE, size, mapping_.get(), &id_), "it");
}

NetcdfFile::~NetcdfFile() {
  if (id_ >= 0) nc_close(id_);
}

void NetcdfFile::close() {
  if (destination_.empty()) {
    check_write(nc_close(std::exchange(id_, -1)), "a netCDF file");
    return;
  }
  NC_memio image{};
  check_write(nc_close_memio(std::exchange(id_, -1), &image), "a netCDF file");
  const std::unique_ptr<void, decltype(&std::free)> owner(image.memory, std::free);
  OutputFile file(destination_, destination_.filename());
  file.write({static_cast<const char*>(image.memory), image.size});
  file.close();
}

}  // namespace bfda
