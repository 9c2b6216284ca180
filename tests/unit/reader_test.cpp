#include <fstream>
#include <random>

#include "io/reading/batches.hpp"
#include "io/reading/rows.hpp"
#include "io/reading/spelling.hpp"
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

TEST(Reader, SurvivesSeededDamage) {
  constexpr int kRounds = 400;
  for (const auto& entry :
       std::filesystem::directory_iterator(std::filesystem::path(__FILE__).parent_path() / "../fuzz/cases")) {
    std::ifstream file(entry.path(), std::ios::binary);
    const std::vector<std::uint8_t> whole(std::istreambuf_iterator<char>(file), {});
    std::mt19937 random(whole.size());
    for (int round = 0; round < kRounds; ++round) {
      std::vector<std::uint8_t> bytes = whole;
      for (int change = 0; change <= round % 4; ++change) {
        const auto byte = static_cast<std::uint8_t>(round % 3 == 0 ? random() : whole[random() % whole.size()]);
        bytes[random() % bytes.size()] = byte;
      }
      if (round % 2 == 1) bytes.back() = static_cast<std::uint8_t>(random());
      EXPECT_NO_THROW(LLVMFuzzerTestOneInput(bytes.data(), bytes.size())) << entry.path() << round;
    }
  }
}

TEST(RowCursor, SkipsToWhereSplittingEachRowWouldGet) {
  std::mt19937 random(1);
  const std::array<std::string_view, 5> rows{"1,2,3\n", "\n", "\"a\nb\",2\n", "5\" nail,1\n", "4,5\r\n"};
  for (int round = 0; round < 200; ++round) {
    std::string text;
    for (int row = 0; row < 300; ++row) text += rows.at(random() % 50 == 0 ? random() % rows.size() : 0);
    text += "7,8";
    const bool complete = round % 2 == 0;
    RowCursor quick(text, {}, 1, complete), slow(text, {}, 1, complete);
    for (const std::size_t bytes = 1 + random() % 600; quick.skip(bytes);) {
      for (const std::size_t from = slow.position(); slow.position() - from < bytes && slow.skip(1);) {
      }
      ASSERT_EQ(quick.position(), slow.position());
      ASSERT_EQ(quick.next_line(), 1 + std::count(text.begin(), text.begin() + quick.position(), '\n') +
                                       (quick.position() == text.size() ? 1 : 0));
    }
    EXPECT_EQ(quick.position(), text.size() - (complete ? 0 : 3));
  }
}

TEST(Reader, BatchesHoldTheCurvesOfTheWholeFileInOrder) {
  const std::filesystem::path file = std::filesystem::path(testing::TempDir()) / "bfda-batches.csv";
  {
    std::ofstream table(file);
    table << "curve,t,y,sd\nnone,1,NA,1\nc3,0,NA,1\n";
    for (int row = 0; row < 500; ++row) table << 'c' << row * 7 % 23 << ',' << row % 41 << ',' << row << ".5,2\n";
  }
  for (const int columns : {3, 4}) {
    ReadOptions options{.columns = {"curve", "t", "y", "sd"}};
    options.columns.resize(columns);
    const Curves whole = read_curves(file, options);
    for (const std::size_t size : {1, 30, 499, 5000}) {
      CurveBatches batches(file, options, file.string() + ".points", {}, size);
      std::size_t seen = 0;
      for (Curves batch; (batch = batches.next()).size() > 0;) {
        EXPECT_EQ(batch.notes().missing, 2);
        EXPECT_EQ(batch.notes().warnings, whole.notes().warnings);
        EXPECT_LE(batch.observations(), size + 22);
        for (std::size_t i = 0; i < batch.size(); ++i, ++seen) {
          ASSERT_EQ(batch.name(i), whole.name(seen));
          EXPECT_TRUE(std::ranges::equal(batch.times(i), whole.times(seen)) &&
                      std::ranges::equal(batch.values(i), whole.values(seen)) &&
                      std::ranges::equal(batch.sds(i), whole.sds(seen)));
        }
      }
      EXPECT_EQ(seen, whole.size());
      EXPECT_FALSE(std::filesystem::exists(file.string() + ".points"));
    }
  }
  std::filesystem::remove(file);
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
