#include "model/noise_parts.hpp"

#include "core/options.hpp"
#include "core/text.hpp"

namespace bfda {
namespace {

constexpr std::array kNoiseWords{"robust", "by-curve", "by-time", "by-level", "correlated", "auto", "constant"};
constexpr std::array kParts{&NoiseParts::robust, &NoiseParts::by_curve, &NoiseParts::by_time, &NoiseParts::by_level};

}  // namespace

std::string NoiseParts::name() const {
  std::string text;
  for (std::size_t k = 0; k < kParts.size(); ++k) {
    if (this->*kParts.at(k)) text += fmt::format("{}{}", text.empty() ? "" : ",", kNoiseWords.at(k));
  }
  return text;
}

NoiseRequest parse_noise(std::string_view text) {
  NoiseRequest request;
  std::vector<std::string_view> alone;
  for (std::size_t first = 0, end = 0; first <= text.size(); first = end + 1) {
    end = std::min(text.find(',', first), text.size());
    std::string_view word = text.substr(first, end - first);
    while (word.starts_with(' ')) word.remove_prefix(1);
    const std::size_t k = choice_index("--noise", word, kNoiseWords);
    if (k < kParts.size()) {
      request.forced.*kParts.at(k) = true;
    } else if (k == kParts.size()) {
      request.correlated = true;
    } else {
      alone.emplace_back(kNoiseWords.at(k));
    }
  }
  if (alone.size() > (request.forced.any() ? 0 : 1)) reject("--noise {} stands alone, or with correlated", alone[0]);
  request.automatic = alone.empty() ? !request.forced.any() : alone[0] == "auto";
  return request;
}

}  // namespace bfda
