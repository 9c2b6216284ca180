// Takes the place of the thread sanitizer's library, so that kernels built for it count their loads and stores.
#include "cuda_host/device.hpp"

#define COUNT_ACCESSES(bytes)                \
  void __tsan_read##bytes(void* address) {   \
    stand_in::count_traffic(address, bytes); \
  }                                          \
  void __tsan_write##bytes(void* address) {  \
    stand_in::count_traffic(address, bytes); \
  }

extern "C" {
COUNT_ACCESSES(1)
COUNT_ACCESSES(2)
COUNT_ACCESSES(4)
COUNT_ACCESSES(8)
COUNT_ACCESSES(16)

void __tsan_read_range(void* address, std::size_t bytes) {
  stand_in::count_traffic(address, bytes);
}
void __tsan_write_range(void* address, std::size_t bytes) {
  stand_in::count_traffic(address, bytes);
}
void __tsan_init() {}
void __tsan_func_entry(void* /*caller*/) {}
void __tsan_func_exit() {}
void __tsan_vptr_update(void** /*place*/, void* /*table*/) {}
}
