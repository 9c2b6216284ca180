#include "conversions.hpp"

extern "C" void R_init_bfda(DllInfo* library) {
  using namespace bfda::r;
  Entries all;
  for (const Entries& part : {curve_entries(), fit_entries(), analysis_entries(), storage_entries()})
    all.insert(all.end(), part.begin(), part.end());
  all.push_back({});
  R_registerRoutines(library, nullptr, all.data(), nullptr, nullptr);
  R_useDynamicSymbols(library, FALSE);
}
