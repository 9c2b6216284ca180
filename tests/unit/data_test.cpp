#include <fstream>
#include <random>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "data/copies.hpp"
#include "data/matching.hpp"
#include "data/repeated_subjects.hpp"
#include "io/reading/angles.hpp"
#include "support.hpp"

namespace bfda {
namespace {

/// 30 curves on 10 times, each measured `replicates` times. `draw` gives a value for a level.
Curves replicated(int replicates, const std::function<double(double)>& draw) {
  CurvesBuilder builder;
  for (int i = 0; i < 30; ++i) {
    for (int j = 0; j < 10 * replicates; ++j) builder.add(std::to_string(i), j % 10, draw(std::sin(i + j % 10 / 3.0)));
  }
  return builder.build();
}

Curves with_copies(const Curves& curves, std::size_t step) {
  CurvesBuilder builder;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    builder.add(curves.name(i), curves.times(i), curves.values(i));
    for (std::size_t j = 0; j < curves.times(i).size(); j += step)
      builder.add(curves.name(i), curves.times(i)[j], curves.values(i)[j]);
  }
  return builder.build();
}

TEST(Copies, AreDroppedAmongContinuousValuesWithOrWithoutReplicates) {
  std::mt19937 random(1);
  std::normal_distribution<double> noise(0, 0.2);
  for (const int replicates : {1, 3}) {
    const Curves original = replicated(replicates, [&](double level) { return level + noise(random); });
    EXPECT_THAT(without_copies(original).notes().warnings, testing::IsEmpty());
    const Curves cleaned = without_copies(with_copies(original, 7));
    EXPECT_TRUE(std::ranges::equal(cleaned.values(), original.values()));
    EXPECT_THAT(cleaned.notes().warnings, testing::ElementsAre(testing::HasSubstr("curve '0' at time 0, '0' at time")));
  }
}

TEST(Copies, AreDroppedBesideAReplicateThatDiffersByRounding) {
  CurvesBuilder builder;
  for (int j = 0; j < 144; ++j) builder.add("a", j % 72, std::round(100 * std::sin(j % 72)) / 100);
  builder.add("a", 0, 0.01);
  EXPECT_EQ(without_copies(builder.build()).observations(), 73);
}

TEST(Copies, AreNotSeenInTheTiesOfDiscreteValues) {
  std::mt19937 random(1);
  std::normal_distribution<double> noise(0, 0.2);
  const std::vector<std::function<double(double)>> kinds{
      [&](double level) { return std::round(10 * (level + noise(random))); },
      [&](double level) { return std::round(2 * (level + noise(random))); },
      [&](double level) { return std::round(100 * level + 2 * noise(random)); },
      [&](double level) { return std::round(1000 * level + 5 * noise(random)); },
      [&](double level) { return std::log(std::round(200 + 100 * level + 3 * noise(random))); },
      [&](double level) { return level + 5 * noise(random) > 1.5 ? 1 : 0; },
      [&](double level) { return std::max(0.0, level + noise(random)); }};
  for (const auto& draw : kinds) {
    for (const int replicates : {2, 8})
      EXPECT_EQ(without_copies(replicated(replicates, draw)).observations(), 300 * replicates);
  }
}

/// 12 subjects with 4 curves each, of which `share` of the variance is the subject's.
Curves visits(double share, bool sparse, std::mt19937& random) {
  std::normal_distribution<double> normal;
  std::uniform_real_distribution<double> uniform;
  CurvesBuilder builder;
  for (int subject = 0; subject < 12; ++subject) {
    const double level = std::sqrt(share) * normal(random), start = uniform(random) / 2;
    for (int visit = 0; visit < 4; ++visit) {
      const double own = level + std::sqrt(1 - share) * normal(random), slope = normal(random) / 2;
      for (int j = 0; j < (sparse ? 4 : 30); ++j) {
        const double time = sparse ? start + uniform(random) / 2 : j / 30.0;
        builder.add(fmt::format("{}+{}", subject, visit), time,
                    5 * std::sin(6 * time) + own + slope * time + 0.3 * normal(random));
      }
    }
  }
  return builder.build();
}

TEST(RepeatedSubjects, AreFoundWhereTheyAreAndHardlyEverElsewhere) {
  std::mt19937 random(1);
  for (const bool sparse : {false, true}) {
    int false_alarms = 0;
    int found = 0;
    for (int set = 0; set < 100; ++set)
      false_alarms += repeated_subjects_warning(visits(0, sparse, random), {}) ? 1 : 0;
    for (int set = 0; set < 20; ++set) found += repeated_subjects_warning(visits(0.7, sparse, random), {}) ? 1 : 0;
    EXPECT_LE(false_alarms, 2);
    EXPECT_GE(found, sparse ? 12 : 18);
  }
}

TEST(RepeatedSubjects, AreNotSeenInTheEffectOfAModelledGroup) {
  std::mt19937 random(1);
  const Curves curves = visits(0.9, false, random);
  Labels labels;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    labels.curves.push_back(curves.name(i));
    labels.labels.emplace_back(parent_name(curves.name(i)));
  }
  EXPECT_FALSE(repeated_subjects_warning(curves, std::array{as_variables(labels)}));
}

TEST(Levels, ThatNoCurveHasAreDroppedAndTheNextIsTheBaseline) {
  CurvesBuilder builder;
  for (const char* name : {"q+1", "q+2", "s"}) builder.add(name, 0, 1);
  const Variables table{{"p", "q", "r", "s"}, {"g=b", "g=c", "g=d"}, {0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1}, {"g=a"}};
  const Variables kept = without_absent_levels(table, builder.build());
  EXPECT_THAT(kept.names, testing::ElementsAre("g=d"));
  EXPECT_THAT(kept.baselines, testing::ElementsAre("g=b"));
  EXPECT_THAT(kept.values, testing::ElementsAre(0, 0, 0, 1));
}

TEST(Angles, ThatRotateAtTheirOwnPacesStartTogether) {
  CurvesBuilder builder;
  for (int i = 0; i < 20; ++i) {
    for (int j = 0; j < 50; ++j) builder.add(std::to_string(i), j, std::fmod(350 + i + j * (20.0 + 2 * i), 360));
  }
  const Curves wrapped = builder.build();
  EXPECT_EQ(apparent_period(wrapped), 360);
  const Curves curves = prepare(wrapped, {.unwrap = 360});
  for (std::size_t i = 0; i < curves.size(); ++i)
    EXPECT_NEAR(curves.values(i)[49] - curves.values(0)[0], i + 49 * (20.0 + 2 * i), 1e-9);
}

TEST(Angles, AreNotSeenInNoiseThatFillsTheirRange) {
  std::mt19937 random(1);
  std::uniform_real_distribution<double> degrees(0, 360);
  EXPECT_FALSE(apparent_period(replicated(1, [&](double /*level*/) { return degrees(random); })));
  EXPECT_FALSE(apparent_period(replicated(1, [&](double level) { return 180 + 179 * level; })));
}

TEST(ControlGroups, BindAJobByTheLeastLimitOnItsPath) {
  const std::filesystem::path root = std::filesystem::path(testing::TempDir()) / "bfda-cgroup";
  const auto put = [&](const std::string& name, const char* text) {
    std::filesystem::create_directories((root / name).parent_path());
    std::ofstream(root / name) << text;
  };
  put("slurm/memory.max", "8000\n");
  put("slurm/job/memory.max", "3000\n");
  put("slurm/job/step/memory.max", "max\n");
  put("memory/job/memory.limit_in_bytes", "2000\n");
  put("unified", "0::/slurm/job/step\n");
  put("legacy", "5:cpu,cpuacct:/slurm\n4:memory:/job/unseen\n");
  put("free", "0::/user\n");
  EXPECT_EQ(control_group_limit(root / "unified", root), 3000);
  EXPECT_EQ(control_group_limit(root / "legacy", root), 2000);
  EXPECT_EQ(control_group_limit(root / "free", root), INFINITY);
  std::filesystem::remove_all(root);
}

}  // namespace
}  // namespace bfda
