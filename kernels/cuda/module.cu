#include "cuda/backend.cuh"

namespace bfda::cuda {
namespace {

class CudaBackend final : public Backend {
 public:
  explicit CudaBackend(const GpuOptions& options) : options_(options) {}

  [[nodiscard]] std::unique_ptr<Engine> engine(const CurveStatistics& curves,
                                               const EngineSettings& settings) const override {
    return make_engine(options_, curves, settings);
  }
  [[nodiscard]] std::unique_ptr<Smoother> smoother(const std::vector<Population>& populations,
                                                   std::uint64_t seed) const override {
    return make_smoother(options_, populations, seed);
  }

 private:
  GpuOptions options_;
};

GpuInfo describe(int device) {
  cudaDeviceProp properties{};
  check(cudaGetDeviceProperties(&properties, device), "describing a device");
  const auto attribute = [device](cudaDeviceAttr which) {
    int value = 0;
    check(cudaDeviceGetAttribute(&value, which, device), "describing a device");
    return static_cast<double>(value);
  };
  const int capability = 10 * properties.major + properties.minor;
  const double lanes = properties.multiProcessorCount * (capability <= 80 ? 64 : 128);
  const double flops = 2 * lanes * 1e3 * attribute(cudaDevAttrClockRate);
  return {properties.name,
          capability,
          static_cast<double>(properties.totalGlobalMem),
          2 * 1e3 * attribute(cudaDevAttrMemoryClockRate) * attribute(cudaDevAttrGlobalMemoryBusWidth) / 8,
          flops,
          flops / attribute(cudaDevAttrSingleToDoublePrecisionPerfRatio)};
}

std::vector<GpuInfo> devices() {
  int count = 0;  // a failed call leaves it unwritten
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status != cudaSuccess || count == 0) {
    const cudaError_t reason = status == cudaSuccess ? cudaErrorNoDevice : status;
    int driver = 0;
    const bool no_driver = cudaDriverGetVersion(&driver) == cudaSuccess && driver == 0;
    throw Error(std::string(cudaGetErrorString(reason)) + " (" + cudaGetErrorName(reason) +
                (no_driver ? "; no NVIDIA driver is installed)" : ")"));
  }
  std::vector<GpuInfo> found(count);
  for (int device = 0; device < count; ++device) found[device] = describe(device);
  return found;
}

std::shared_ptr<const Backend> backend(const GpuOptions& options) {
  return std::make_shared<CudaBackend>(options);
}

}  // namespace
}  // namespace bfda::cuda

const bfda::CudaModule* bfda_cuda_module() {
  static const bfda::CudaModule kModule{BFDA_VERSION, bfda::cuda::devices, bfda::cuda::backend};
  return &kModule;
}
