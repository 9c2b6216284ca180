#pragma once

#include <mutex>

namespace bfda {

/// netCDF and matio, and the HDF5 beneath both, are not thread-safe.
inline std::mutex& hdf5_mutex() {
  static std::mutex mutex;
  return mutex;
}

}  // namespace bfda
