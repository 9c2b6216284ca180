// Censored values, trials and exposures, from a table to the curves.
#include <fstream>

#include "data/data_summary.hpp"
#include "io/reading/batches.hpp"
#include "io/summary_json.hpp"
#include "support.hpp"

namespace bfda {
namespace {

class Details : public testing::Test {
 protected:
  using Numbers = std::vector<double>;

  static Numbers list(std::span<const double> numbers) { return {numbers.begin(), numbers.end()}; }

  static std::filesystem::path saved(const std::string& text) {
    const std::string test = testing::UnitTest::GetInstance()->current_test_info()->name();
    std::filesystem::path file = std::filesystem::path(testing::TempDir()) / ("bfda-" + test + ".csv");
    std::ofstream(file) << text;
    return file;
  }

  static Curves read(const std::string& text, const ReadOptions& options = {}) {
    return read_curves(saved(text), options);
  }

  static void expect_refusal(const std::function<void()>& action, const std::string& words) {
    EXPECT_THAT(action, testing::ThrowsMessage<InputError>(testing::HasSubstr(words)));
  }

  static void expect_refusal(const std::string& text, const ReadOptions& options, const std::string& words) {
    expect_refusal([&] { read(text, options); }, words);
  }
};

TEST_F(Details, InequalitiesAreCensoredInEveryLayout) {
  for (const char* text : {"id,t,y\n1,1,<2.0\n1,2,3\n1,3,>400\n2,1,\xE2\x89\xA4 2\n2,2,<=2\n2,3,5.5\n",
                           "id;t;y\n1;1;<2,0\n1;2;3\n1;3;>=400\n2;1;< 2\n2;2;<2\n2;3;5,5\n",
                           "id,1,2,3\n1,<2,3,>400\n2,<2,<2,5.5\n", "time,a,b\n1,<2,<2\n2,3,<2\n3,>400,5.5\n"}) {
    const Curves curves = read(text);
    EXPECT_EQ(list(curves.times()), (Numbers{1, 2, 3, 1, 2, 3})) << text;
    EXPECT_EQ(list(curves.values()), (Numbers{2, 3, 400, 2, 2, 5.5})) << text;
    EXPECT_EQ(list(curves.censoring()), (Numbers{-1, 0, 1, -1, -1, 0})) << text;
    EXPECT_THAT(curves.notes().description, testing::EndsWith("3 below a limit and 1 above a limit"));
  }
  EXPECT_EQ(list(read("<2,3,>400\n<2,<2,5.5\n", {.layout = Layout::wide}).censoring()), (Numbers{-1, 0, 1, -1, -1, 0}));
  EXPECT_EQ(list(read("id\tt\ty\n1\t1\t<0,5\n1\t2\t3\n").values()), (Numbers{0.5, 3}));
  EXPECT_TRUE(read("id,t,y\n1,1,2\n1,2,<NA>\n", {.lower_limit = 0}).censoring().empty());
}

TEST_F(Details, LimitsCensorNumbersAndWords) {
  const std::string text = "id,t,y\n1,1,BQL\n1,2,1\n1,3,0.2\n1,4,7\n1,5,hi\n1,6,12\n1,7,<3\n1,8,-99\n1,9,<lod\n";
  const Curves curves = read(text, {.missing = {"-99", "3"}, .lower_limit = 1, .upper_limit = 10});
  EXPECT_EQ(list(curves.values()), (Numbers{1, 1, 1, 7, 10, 10, 3, 1}));
  EXPECT_EQ(list(curves.censoring()), (Numbers{-1, -1, -1, 0, 1, 1, -1, -1}));
  EXPECT_EQ(read(text, {.missing = {"bql", "Hi", "<3"}, .lower_limit = 1}).observations(), 6);
  const Preparation remembered = parse_preparation(preparation_text(curves.notes().preparation));
  EXPECT_EQ(list(read(text, {.remembered = remembered}).values()), list(curves.values()));

  expect_refusal(text, {}, "line 2, column 3: 'BQL'");
  expect_refusal(text, {}, "as LOW in --limits");
  expect_refusal(text, {.lower_limit = 1}, "as HIGH in --limits");
  expect_refusal(text, {.lower_limit = 1, .upper_limit = 1}, "LOW below HIGH");
  expect_refusal("3,BQL,4\n5,6,7\n", {.layout = Layout::wide}, "--limits");
  EXPECT_EQ(read("id,1,2,3\na,BQL,BQL,BQL\nb,BQL,2,3\n", {.lower_limit = 1}).observations(), 6);
}

TEST_F(Details, OnlyValuesMayBeCensored) {
  expect_refusal("id,t,y\n1,1,2\n1,<2,3\n", {}, "only the values");
  expect_refusal("id,t,y,sd\n1,1,2,1\n1,2,3,<1\n", {.columns = {"id", "t", "y", "sd"}}, "only the values");
  const std::string table = "curve,y\n1,1\n2,2\n3,3\n4,4\n5,5\n6,<6\n";
  expect_refusal([&] { std::ignore = read_variables(saved(table)); }, "only the values");
  expect_refusal([&] { std::ignore = read_response(saved(table)); }, "only the values");
}

TEST_F(Details, GroupsKeepNamesThatLookCensored) {
  EXPECT_EQ(read_variables(saved("curve,age\n1,<65\n2,>=65\n3,<65\n")).names, std::vector<std::string>{"age=>=65"});
  EXPECT_EQ(read("time,<65,>=65\n1,2,3\n2,4,5\n3,1,1\n").name(0), "<65");
  EXPECT_EQ(read("time,High,Low\n1,2,3\n2,4,5\n3,1,1\n", {.lower_limit = 0, .upper_limit = 9}).name(1), "Low");
  const std::string text = "id,t,strength,group\n1,1,2,<65\n1,2,3,<65\n2,1,4,>65\n2,2,5,>65\n";
  EXPECT_EQ(list(read(text).values()), (Numbers{2, 3, 4, 5}));
  EXPECT_EQ(list(read(text, {.where = {"group=>65"}}).values()), (Numbers{4, 5}));
}

TEST_F(Details, AColumnGivesTheSizes) {
  const std::string text = "n,id,t,hits\n5,a,2,3\n4,a,1,0\n0,a,3,0\n,a,4,\n9,b,1,9\n";
  const Curves curves = read(text, {.trials = "1"});
  EXPECT_EQ(list(curves.values()), (Numbers{0, 3, 9}));
  EXPECT_EQ(list(curves.sizes()), (Numbers{4, 5, 9}));
  EXPECT_EQ(curves.notes().missing, 2);
  const Preparation remembered = parse_preparation(preparation_text(curves.notes().preparation));
  EXPECT_EQ(remembered.trials, "n");
  EXPECT_EQ(list(read("id,t,y,n\nc,1,2,7\nc,2,2,8\n", {.remembered = remembered}).sizes()), (Numbers{7, 8}));

  expect_refusal("id,t,y\nc,1,2\n", {.remembered = remembered}, "the new curves lack that column");
  expect_refusal(text + "0,b,2,1\n", {.exposure = "n"}, "line 7, column 1: a value's exposure must be a positive");
  expect_refusal(text + "NA,b,2,0\n", {.trials = "n"}, "line 7, column 1");
  expect_refusal(text, {.trials = "n", .exposure = "n"}, "give only one");
  expect_refusal(text, {.columns = {"id", "t", "n"}, .trials = "n"}, "--columns must not name it");
  expect_refusal("id,n,1,2,3\na,5,1,2,3\nb,5,0,1,1\n", {.trials = "n"}, "--trials needs a long table");
}

TEST_F(Details, TheyFollowTheirPoints) {
  std::string text = "id,t,y,sd,n\n";
  for (int row = 0; row < 200; ++row) {
    const std::string number = std::to_string(row + 1);
    text += 'c' + std::to_string(row % 7) + ',' + std::to_string(row * 13 % 31) + (row % 3 == 0 ? ",>" : ",") + number +
            ',' + number + ".5," + number + ".25\n";
  }
  const auto expect_intact = [](const Curves& curves) {
    ASSERT_GT(curves.observations(), 0);
    for (std::size_t j = 0; j < curves.observations(); ++j) {
      const double value = curves.values()[j];
      EXPECT_EQ(curves.sds()[j], value + 0.5);
      EXPECT_EQ(curves.sizes()[j], value + 0.25);
      EXPECT_EQ(curves.censoring().empty() ? 0 : curves.censoring()[j], std::fmod(value, 3) == 1 ? 1 : 0);
    }
  };
  ReadOptions options{.columns = {"id", "t", "y", "sd"}, .exposure = "n"};
  const Curves curves = read(text, options);
  expect_intact(curves);
  expect_intact(subset(curves, std::vector<std::size_t>{1, 4}));
  expect_intact(restrict_to(curves, Interval{5, 20}));
  expect_intact(prepare(curves, {.align = Alignment::start, .exclude = {"c2"}, .missing = {"2"}, .split = "10"}));
  const std::filesystem::path file = saved(text);
  CurveBatches batches(file, options, file.string() + ".points", {}, 30);
  for (Curves batch; (batch = batches.next()).size() > 0;) {
    expect_intact(batch);
    EXPECT_EQ(batch.notes().description, curves.notes().description);
  }
}

TEST_F(Details, TheOrderOfRowsLeavesNoTrace) {
  for (const char* rows : {"1,1,2,5\n1,1,<2,5\n1,1,2,4\n", "1,1,<2,5\n1,1,2,4\n1,1,2,5\n"}) {
    const Curves curves = read(std::string("id,t,y,n\n") + rows, {.exposure = "n"});
    EXPECT_EQ(list(curves.sizes()), (Numbers{4, 5, 5}));
    EXPECT_EQ(list(curves.censoring()), (Numbers{0, -1, 0}));
  }
}

TEST_F(Details, OtherValuesKeepTheOrderOfThePoints) {
  const Curves curves = read("id,t,y,n\na,1,<1,2\na,1,2,2\n", {.exposure = "n"});
  const Curves other = curves.with_values({9, 8}, {1, 2});
  EXPECT_EQ(list(other.values(0)), (Numbers{9, 8}));
  EXPECT_EQ(list(other.sds(0)), (Numbers{1, 2}));
  EXPECT_TRUE(other.sizes().empty() && other.censoring(0).empty());
  EXPECT_EQ(other.notes().description, curves.notes().description);
  EXPECT_THROW(std::ignore = curves.with_values({9}, {}), InputError);
}

TEST_F(Details, TiesOfRareEventsAndOfCensoredValuesAreNoCopies) {
  const auto kept = [](const std::function<std::string(int time, int replicate)>& cell) {
    std::string text = "id,t,y\n";
    for (int row = 0; row < 200; ++row) text += "a," + std::to_string(row / 2) + ',' + cell(row / 2, row % 2) + '\n';
    return read(text).observations();
  };
  EXPECT_EQ(kept([](int time, int replicate) { return time % 40 == 0 && replicate == 0 ? "1" : "0"; }), 200);
  EXPECT_EQ(kept([](int time, int) { return "<" + std::to_string(time) + ".5"; }), 200);
  EXPECT_EQ(kept([](int time, int) { return std::to_string(time % 2); }), 100);
}

TEST_F(Details, TheBuilderChecksThem) {
  const Numbers ones{1, 1}, halves{0.5, 0.5}, zeros{0, 0};
  const auto add = [&](PointDetails details) {
    CurvesBuilder builder;
    builder.add("a", ones, ones, details);
    builder.add("b", ones, ones, {});
  };
  expect_refusal([&] { add({.sizes = ones}); }, "for every point, or for none");
  expect_refusal([&] { add({.sizes = zeros}); }, "must be a positive number");
  expect_refusal([&] { add({.censoring = halves}); }, "-1, 0 or 1");
  EXPECT_NO_THROW(add({.censoring = ones}));
}

}  // namespace
}  // namespace bfda
