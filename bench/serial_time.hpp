// What the preloaded library `bfda_serial_time` offers to others.
#pragma once

/// The calling thread's work between a call with true and one with false counts for nothing, nor does that of any
/// parallel region that it starts.
extern "C" [[gnu::visibility("default")]] void bfda_set_clock_paused(bool paused);
