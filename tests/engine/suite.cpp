#include "engine/suite.hpp"

#include <fmt/format.h>

#include "reference/reference.hpp"

#include "sampler/subject_trial.hpp"

namespace bfda {

std::vector<EngineCase> engine_cases(const std::string& name, const std::function<BackendLease()>& lease,
                                     const std::vector<TrialShape>& shapes) {
  std::vector<EngineCase> cases;
  for (const TrialShape& shape : shapes) {
    for (const bool mixed : {false, true}) {
      cases.push_back({fmt::format("{}_K{}_lone{}_groups{}_model{}_{}", name, shape.rank, shape.lone,
                                   shape.groups.size(), static_cast<int>(shape.covariance), mixed ? "mixed" : "double"),
                       lease, mixed, shape});
    }
  }
  return cases;
}

TEST_P(EngineSuite, EachStepEqualsTheReference) {
  const BackendLease lease = GetParam().lease();
  if (!lease.backend) GTEST_SKIP() << lease.reason;
  const auto errors =
      compare_steps(*lease.backend, GetParam().mixed, *reference_backend(), EngineTrial(GetParam().shape));
  const bool interweaves = is_correlated(EngineTrial(GetParam().shape).settings.prior);
  EXPECT_EQ(errors.size(), (GetParam().shape.rank <= kLargestLikelihoodRank ? 8 : 6) + (interweaves ? 1 : 0));
  for (const StepError& row : errors) EXPECT_LT(row.error, step_tolerance(GetParam().mixed)) << row.step;
}

/// One subject has more curves than the CPU keeps factors for, and the subjects fill more than one of a GPU's slabs.
TEST_P(EngineSuite, SubjectsAreDrawnAsByTheReference) {
  const BackendLease lease = GetParam().lease();
  if (!lease.backend) GTEST_SKIP() << lease.reason;
  const int rank = std::min(GetParam().shape.rank, kLargestSubjectRank);
  std::vector<int> sizes{3, 1, 2};
  if (!GetParam().mixed && rank < 12) sizes.resize(35, 2), sizes[7] = 50;
  SubjectStatistics data = trial_subjects(rank, sizes);
  EXPECT_LT(compare_subject_pass(*lease.backend, *reference_backend(), data).error, step_tolerance(false));
  data.grams[0] = -1e6;
  const SubjectState state{Matrix::Identity(rank, rank), Matrix::Identity(rank, rank), Matrix::Zero(rank, data.terms)};
  EXPECT_TRUE(as_vector(lease.backend->subject_pass(data)->draw(std::vector{state.parameters()}, 1, 0)).hasNaN());
}

TEST_P(EngineSuite, ReportsAMatrixThatIsNotDefinite) {
  const BackendLease lease = GetParam().lease();
  if (!lease.backend) GTEST_SKIP() << lease.reason;
  EngineTrial trial(GetParam().shape);
  if (trial.curves.lone.count > 0) {
    trial.curves.lone.values[trial.curves.lone.offset(trial.curves.lone.count - 1)] = -1e6;
  } else {
    trial.curves.groups.back().gram[0] = -1e6;
  }
  EXPECT_THROW(
      {
        const auto engine = trial.start(*lease.backend, GetParam().mixed);
        engine->draw_curves({0, trial.settings.chains}, 0);
        (void)engine->collect();
      },
      FactorisationError);
}

}  // namespace bfda
