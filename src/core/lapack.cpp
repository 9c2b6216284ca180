#include "core/lapack.hpp"

#include <bfda/errors.hpp>
#include <mutex>
#include <vector>

#include "common/aligned.hpp"
#include "common/parallel.hpp"

// NOLINTBEGIN(readability-identifier-naming)
extern "C" {
void dsyevd_(const char* job, const char* triangle, const int* size, double* matrix, const int* stride, double* values,
             double* work, const int* work_size, int* integers, const int* integers_size, int* status,
             std::size_t job_length, std::size_t triangle_length);
int openblas_get_parallel();
int openblas_get_num_threads();
void openblas_set_num_threads(int threads);
}
// NOLINTEND(readability-identifier-naming)

namespace bfda::lapack {
namespace {

/// Makes a call safe beside others, and keeps it to one thread, since OpenBLAS's own threads would make sums depend on
/// their number.
class OneThread : Uncopied {
 public:
  OneThread() : lock_(shared().mutex) {
    // A build without threads hands out its buffers without a lock, so calls to it take turns.
    if (openblas_get_parallel() == 0) return;
    // The setting is the whole process's, which may be R or Python, so it is put back after the last call.
    if (shared().calls++ == 0) {
      shared().threads = openblas_get_num_threads();
      openblas_set_num_threads(1);
    }
    lock_.unlock();
  }
  ~OneThread() {
    if (lock_.owns_lock()) return;
    const std::scoped_lock lock(shared().mutex);
    if (--shared().calls == 0) openblas_set_num_threads(shared().threads);
  }

 private:
  struct Shared {
    std::mutex mutex;
    int calls = 0, threads = 1;
  };
  static Shared& shared() {
    static Shared state;
    return state;
  }

  std::unique_lock<std::mutex> lock_;
  ThreadLimit team_{1};  // a build on OpenMP follows the calling thread's team size, and sets it too
};

}  // namespace

Eigen::VectorXd decompose_symmetric(Eigen::MatrixXd& matrix) {
  const OneThread one;
  const int size = static_cast<int>(matrix.rows());
  const int work_size = 1 + size * (2 * size + 64), integers_size = 3 + 5 * size;
  // OpenBLAS orders some sums by their operands' addresses, so those must be aligned alike in every call.
  AlignedVector<double> vectors(matrix.data(), matrix.data() + matrix.size()), values(size), work(work_size);
  std::vector<int> integers(integers_size);
  int status = 1;
  if (matrix.allFinite()) {
    dsyevd_("V", "L", &size, vectors.data(), &size, values.data(), work.data(), &work_size, integers.data(),
            &integers_size, &status, 1, 1);
  }
  if (status != 0) throw Error("an eigendecomposition did not converge");
  std::ranges::copy(vectors, matrix.data());
  return Eigen::Map<Eigen::VectorXd>(values.data(), size);
}

}  // namespace bfda::lapack
