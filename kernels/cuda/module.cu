#include "cuda/points.cuh"

namespace bfda::cuda {
namespace {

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

class CudaBackend final : public Backend, public Accelerator {
 public:
  /// It starts the context.
  explicit CudaBackend(const GpuOptions& options)
      : options_(Device(options).options), gpu_info_(describe(options.device)) {}

  [[nodiscard]] std::unique_ptr<Engine> engine(const CurveStatistics& curves,
                                               const EngineSettings& settings) const override {
    return make_engine(options_, curves, settings);
  }
  [[nodiscard]] std::unique_ptr<Smoother> smoother(const std::vector<Population>& populations,
                                                   std::uint64_t seed) const override {
    return make_smoother(options_, populations, seed);
  }
  [[nodiscard]] std::unique_ptr<Likelihood> likelihood(const CurveStatistics& curves) const override {
    return make_likelihood(options_, curves);
  }
  [[nodiscard]] std::unique_ptr<SubjectPass> subject_pass(const SubjectStatistics& data) const override {
    return make_subject_pass(options_, data);
  }

  /// An estimate from the GPU's rated arithmetic, with about half of the shares that the kernels' instruction counts
  /// allow. It is a power of two, so that like GPUs make like choices.
  [[nodiscard]] Pace pace(bool mixed) const override {
    constexpr double kOfSingle = 0.12, kOfDouble = 0.25, kOfSingleInDouble = 0.04;
    constexpr double kLaunches = 30e-6;  // seconds in a pass, for each of four chains
    const double flops = mixed
                             ? kOfSingle * gpu_info_.single_flops
                             : std::min(kOfDouble * gpu_info_.double_flops, kOfSingleInDouble * gpu_info_.single_flops);
    const double speed = std::max(1.0, flops / 2 / core_rate(mixed));
    return {std::exp2(std::round(std::log2(speed))), kLaunches * core_rate(mixed)};
  }
  [[nodiscard]] Limits measure_limits() const override { return measure_device(options_); }
  [[nodiscard]] const Accelerator* accelerator() const override { return this; }

  [[nodiscard]] bool projects(const SplineModel& model) const override { return has_room(options_, model); }
  void upload_statistics(CurveStatistics& curves, const LonePoints& lone, const SplineModel& model) const override {
    upload_curves(options_, curves, lone, model);
  }
  [[nodiscard]] std::unique_ptr<PointPass> leave_one_out(const SplineModel& model, OwnShare share) const override {
    return make_leave_one_out(options_, model, share);
  }
  [[nodiscard]] std::unique_ptr<PointPass> summaries(const SplineModel& model, const SplineModel& detailed,
                                                     const std::vector<Population>& populations,
                                                     SummaryRules rules) const override {
    return make_summaries(options_, model, detailed, populations, rules);
  }

 private:
  GpuOptions options_;
  GpuInfo gpu_info_;
};

/// What to do about a driver that is missing or too old, if it is.
std::string driver_advice() {
  constexpr int kMajor = CUDART_VERSION / 1000;
  int driver = 0;
  if (cudaDriverGetVersion(&driver) != cudaSuccess || driver / 1000 >= kMajor) return {};
  const std::string needed = "; this build needs one for CUDA " + std::to_string(kMajor) +
                             (kMajor == 12   ? ", version 525 or later"
                              : kMajor == 13 ? ", version 580 or later"
                                             : "");
  return (driver == 0 ? "; no NVIDIA driver is installed" : "; the NVIDIA driver is too old") + needed;
}

std::vector<GpuInfo> devices() {
  int count = 0;  // a failed call leaves it unwritten
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status != cudaSuccess || count == 0) {
    const cudaError_t reason = status == cudaSuccess ? cudaErrorNoDevice : status;
    throw DeviceError(std::string(cudaGetErrorString(reason)) + " (" + cudaGetErrorName(reason) + driver_advice() +
                      ")");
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
