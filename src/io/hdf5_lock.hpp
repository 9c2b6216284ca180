#pragma once

#include <dlfcn.h>

#include <cstdint>
#include <mutex>

namespace bfda {

/// Hold this around netCDF and matio: they, and the HDF5 beneath both, are not thread-safe.
[[nodiscard]] inline std::unique_lock<std::mutex> lock_hdf5() {
  static std::mutex mutex;
  std::unique_lock lock(mutex);
  // HDF5 prints every failed look-up, and netCDF silences it only on the first thread that calls.
  // The function is found by name so that it is of the very HDF5 that netCDF uses.
  using SetPrinter = int (*)(std::int64_t stack, void* printer, void* context);
  static const auto kSetPrinter = reinterpret_cast<SetPrinter>(dlsym(RTLD_DEFAULT, "H5Eset_auto2"));
  if (kSetPrinter != nullptr) kSetPrinter(0, nullptr, nullptr);
  return lock;
}

}  // namespace bfda
