#include "cuda/subwarp.cuh"

namespace bfda::cuda {

template <class Real>
void arrange_precisions(const double* packed, std::size_t stride, Arrangement shape, int count, Real* arranged,
                        cudaStream_t stream) {
  const int square = shape.padded * shape.padded, size = square + shape.padded;
  for_each_index(stream, static_cast<std::size_t>(count) * size, [=] __device__(std::size_t index) {
    constexpr int kPacket = PriorPacket<Real>::kSize;
    const double* own = packed + static_cast<int>(index) / size * stride;
    const int at = static_cast<int>(index) % size, rank = shape.rank;
    const int row = at / (shape.padded * shape.lanes) * shape.lanes + at / kPacket % shape.lanes;
    const int column = at / (kPacket * shape.lanes) * kPacket % shape.padded + at % kPacket;
    if (at >= square) {
      arranged[index] = at - square < rank ? static_cast<Real>(own[packed_index(rank, at - square)]) : 0;
    } else {
      arranged[index] =
          row < rank && column < rank ? static_cast<Real>(own[symmetric_index(row, column)]) : Real(row == column);
    }
  });
}

template void arrange_precisions(const double*, std::size_t, Arrangement, int, float*, cudaStream_t);
template void arrange_precisions(const double*, std::size_t, Arrangement, int, double*, cudaStream_t);

}  // namespace bfda::cuda
