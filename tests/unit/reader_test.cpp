#include <fstream>

#include "io/reading/cells.hpp"
#include "support.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size);

namespace bfda {
namespace {

TEST(Reader, SurvivesWhatFuzzingFound) {
  int cases = 0;
  for (const auto& entry :
       std::filesystem::directory_iterator(std::filesystem::path(__FILE__).parent_path() / "../fuzz/cases")) {
    std::ifstream file(entry.path(), std::ios::binary);
    const std::vector<std::uint8_t> bytes(std::istreambuf_iterator<char>(file), {});
    EXPECT_NO_THROW(LLVMFuzzerTestOneInput(bytes.data(), bytes.size())) << entry.path();
    ++cases;
  }
  EXPECT_GT(cases, 0);
}

TEST(Reader, GroupedDigitsAreReadOnlyWhereTheyAreRegular) {
  EXPECT_EQ(parse_number("1,234,567.5", DecimalMark::automatic), 1234567.5);
  EXPECT_EQ(parse_number("-1.234,5", DecimalMark::automatic), -1234.5);
  EXPECT_EQ(parse_number("1 234,5", DecimalMark::comma), 1234.5);
  EXPECT_EQ(parse_number("0,125", DecimalMark::automatic), 0.125);
  for (const char* text : {"1,234", "1,23,4", "1..2", "--1", "0x10", "1e999", "1 2"})
    EXPECT_EQ(parse_number(text, DecimalMark::automatic), std::nullopt) << text;
  EXPECT_EQ(parse_number("1,5", DecimalMark::point), std::nullopt);
  EXPECT_EQ(parse_moment("2023-02-29", DateOrder::automatic).has_value(), false);
}

}  // namespace
}  // namespace bfda
