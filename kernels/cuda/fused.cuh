#pragma once

#include "cuda/chunks.cuh"

namespace bfda::cuda {

std::size_t fused_workspace_bytes(const ChunkShape& shape, int chains);

/// Queues the draws of a FusedChunk's curves under each chain, and adds them to the pass's totals.
void draw_fused(const ChunkShape& shape, unsigned char* bytes, const Pass& pass, unsigned char* workspace,
                cudaStream_t stream);

}  // namespace bfda::cuda
