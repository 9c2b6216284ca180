#include "sampler/gpu.hpp"

#include <dlfcn.h>
#include <link.h>

#include <bfda/info.hpp>

#include "core/text.hpp"

namespace bfda {
namespace {

namespace fs = std::filesystem;

/// The folder of the program or shared library that this code was linked into.
fs::path own_folder() {
  Dl_info info{};
  link_map* map = nullptr;
  const bool found =
      dladdr1(reinterpret_cast<void*>(&own_folder), &info, reinterpret_cast<void**>(&map), RTLD_DL_LINKMAP) != 0;
  std::error_code unreadable;
  return fs::canonical(found && map->l_name[0] != '\0' ? map->l_name : "/proc/self/exe", unreadable).parent_path();
}

fs::path module_path() {
  if (const char* named = std::getenv("BFDA_CUDA_MODULE")) return named;
  const fs::path folder = own_folder();
  for (const fs::path& place :
       {folder, folder / "bfda", folder / BFDA_MODULE_FROM_PROGRAM, fs::path(BFDA_MODULE_FOLDER)}) {
    std::error_code missing;
    if (!folder.empty() && fs::exists(place / "libbfda_cuda.so", missing)) return place / "libbfda_cuda.so";
  }
  throw Error("this build has no CUDA engine: install the CUDA toolkit and build again");
}

std::optional<double> positive_setting(const char* name, std::string_view unit) {
  const char* text = std::getenv(name);
  if (text == nullptr) return std::nullopt;
  const std::optional<double> value = parse_plain(text);
  if (!value || !(*value > 0.001 && *value < 1e12))
    reject("{} must be a number of {}, not {}", name, unit, in_quotes(text));
  return value;
}

}  // namespace

const CudaModule& load_cuda_module(const fs::path& file) {
  void* library = dlopen(file.c_str(), RTLD_NOW | RTLD_LOCAL);
  void* entry = library != nullptr ? dlsym(library, "bfda_cuda_module") : nullptr;
  if (entry == nullptr) throw Error(fmt::format("the CUDA engine cannot be loaded: {}", dlerror()));
  const CudaModule& module = *reinterpret_cast<decltype(&bfda_cuda_module)>(entry)();
  if (module.version != version())
    throw Error(fmt::format("{} is of version {}, not {}", file.string(), module.version, version()));
  return module;
}

std::optional<double> least_gpu_work() {
  return positive_setting("BFDA_CUDA_WORK", "multiply-adds");
}

std::shared_ptr<const Backend> Gpus::backend(int device, bool fused) const {
  const double limit = positive_setting("BFDA_CUDA_MEMORY", "MiB").value_or(0) * 0x1p20;
  return module->backend({device, static_cast<std::size_t>(limit), fused});
}

const Gpus& gpus() {
  static const Gpus kFound = []() -> Gpus {
    try {
      const fs::path file = module_path();
      const CudaModule& module = load_cuda_module(file);
      return {module.devices(), {}, &module};
    } catch (const std::exception& error) {
      return {{}, error.what()};
    }
  }();
  return kFound;
}

}  // namespace bfda
