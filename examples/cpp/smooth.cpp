#include <bfda/bfda.hpp>
#include <cstdio>

int main(int count, char** arguments) try {
  const bfda::Fit fit = bfda::fit(bfda::read_curves(count > 1 ? arguments[1] : "-"));
  for (const double value : fit.mean().mean) std::printf("%.17g\n", value);
} catch (const bfda::Error& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
