#pragma once

#include <memory>

#include "common/subjects.hpp"

namespace bfda::reference {

std::unique_ptr<SubjectPass> make_subject_pass(const SubjectStatistics& data);

}  // namespace bfda::reference
