// How tests steer the host emulator for the CUDA runtime, cuBLAS and cuSOLVER.
#pragma once

#include <cstddef>
#include <deque>
#include <set>

namespace stand_in {

struct Allocation {
  std::size_t bytes = 0;
  std::size_t traffic = 0;  // the bytes that kernels read or wrote there, if they were built to count them
};

struct Controls {
  /// Both schedules are legal. The lazy one runs threads and blocks upwards, and other streams only when it must. The
  /// eager one runs them downwards, and other streams as far ahead as their events let them.
  bool eager = false;
  std::size_t memory = std::size_t{1} << 32U;
  long allocations_left = -1;  // the one after these fails; negative for never
  long library_calls_left = -1;
  long runtime_calls_left = -1;  // launches, copies, waits and the like
  bool stays_lost = false;       // whether every call fails after one has
  bool lost = false;
  const void* faulty_kernel = nullptr;  // its first block does nothing
  int multiprocessors = 0;              // that it claims, each with 64 lanes at 1 GHz
  int single_to_double = 1;             // the ratio of its speeds

  // Counted by the emulator.
  long waits = 0;     // of the host for the device
  long launches = 0;  // of kernels and library routines
  long library_handles = 0;
  std::set<const void*> kernels;  // that were launched
  std::deque<Allocation> allocations;
  long pinned_copies = 0;
  std::size_t uploaded_bytes = 0;
  std::size_t allocated_bytes = 0;
  std::size_t peak_bytes = 0;
};

}  // namespace stand_in

extern "C" __attribute__((visibility("default"))) stand_in::Controls* bfda_stand_in_controls();
