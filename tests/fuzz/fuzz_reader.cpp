// Any bytes must give curves or an InputError. libFuzzer drives this; the unit tests replay its findings through it.
#include "io/reading/points.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  if (size == 0) return 0;
  // The last byte chooses the options, so that a file's own start still says what kind it is.
  const unsigned choice = bytes[size - 1];
  const bfda::ReadOptions options{static_cast<bfda::Layout>(choice % 4),
                                  {},
                                  static_cast<bfda::DecimalMark>(choice / 4 % 3),
                                  static_cast<bfda::DateOrder>(choice / 12 % 3)};
  try {
    bfda::Table table(bfda::bytes_after(std::string(bytes, bytes + size - 1)), options);
    (void)bfda::read_table_curves(table, {});
  } catch (const bfda::InputError&) {
  }
  return 0;
}
