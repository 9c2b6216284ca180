// Philox and Box-Muller in vector registers: the numbers of RandomItem::normal, one item to a lane.
// No include guard: compiled once per instruction set, inside that set's namespace.

#if HWY_TARGET == HWY_SCALAR

template <class Real>
HWY_INLINE void lane_normals(const Address& address, const std::uint32_t* items, int count, Real* out,
                             std::ptrdiff_t stride) {
  for (int k = 0; k < count; ++k) out[k * stride] = static_cast<Real>(Random(address, items[0]).normal(k));
}

#else

// A 32-bit word sits in the low half of a 64-bit lane, where the widening multiply reads it. The high half is junk.
using WideTag = hn::ScalableTag<std::uint64_t>;
using NarrowTag = hn::ScalableTag<std::uint32_t>;
using Wide = hn::Vec<WideTag>;

struct WideWords {
  Wide x, y, z, w;
};

HWY_INLINE Wide widening_product(Wide words, std::uint32_t constant) {
  return hn::MulEven(hn::BitCast(NarrowTag(), words), hn::Set(NarrowTag(), constant));
}

/// Ten rounds on `Count` independent blocks, whose multiplications overlap.
template <int Count>
HWY_INLINE void philox(WideWords (&blocks)[Count], std::uint64_t seed) {
  const WideTag d;
  Wide low_key = hn::Set(d, seed);
  Wide high_key = hn::Set(d, seed >> 32U);
#pragma GCC unroll 10
  for (int round = 0; round < 10; ++round) {
#pragma GCC unroll 4
    for (WideWords& block : blocks) {
      const Wide first = widening_product(block.x, 0xD2511F53U);
      const Wide second = widening_product(block.z, 0xCD9E8D57U);
      block = {hn::Xor3(hn::ShiftRight<32>(second), block.y, low_key), second,
               hn::Xor3(hn::ShiftRight<32>(first), block.w, high_key), first};
    }
    low_key = low_key + hn::Set(d, 0x9E3779B9U);
    high_key = high_key + hn::Set(d, 0xBB67AE85U);
  }
}

HWY_INLINE WideWords wide_counter(const Address& address, Wide items, int slot) {
  const Words words = address.counter(0, slot);
  return {hn::Set(WideTag(), words.x), items, hn::Set(WideTag(), words.z), hn::Set(WideTag(), words.w)};
}

/// The sum over i < Terms of (-square)^i / (2i + Odd)!: the cosine, or the sine over its argument.
template <int Terms, int Odd, class D>
HWY_INLINE hn::Vec<D> taylor_series(D d, hn::Vec<D> square) {
  static constexpr auto kCoefficients = [] {
    std::array<double, Terms> coefficients{1};
    for (int i = 1; i < Terms; ++i) coefficients[i] = -coefficients[i - 1] / ((2 * i + Odd - 1) * (2 * i + Odd));
    return coefficients;
  }();
  hn::Vec<D> sum = hn::Set(d, static_cast<hn::TFromD<D> >(kCoefficients[Terms - 1]));
#pragma GCC unroll 10
  for (int i = Terms - 2; i >= 0; --i)
    sum = hn::MulAdd(sum, square, hn::Set(d, static_cast<hn::TFromD<D> >(kCoefficients[i])));
  return sum;
}

/// -2 log u for u in (0, 1], as the series of atanh((m - 1) / (m + 1)) for a mantissa m within a factor of root 2 of 1.
/// Highway's logarithm is slower, for the sake of subnormals and the last bit.
template <class Real>
HWY_INLINE Lanes<Real> squared_radius(Lanes<Real> u) {
  using V = Lanes<Real>;
  const hn::ScalableTag<Real> d;
  constexpr int kBits = std::numeric_limits<Real>::digits - 1;
  constexpr int kTerms = sizeof(Real) == sizeof(double) ? 9 : 4;
  const auto all = [d](double value) HWY_ATTR { return hn::Set(d, static_cast<Real>(value)); };
  const auto bits = [](V value) HWY_ATTR { return hn::BitCast(hn::RebindToUnsigned<decltype(d)>(), value); };
  const auto halvings = hn::ShiftRight<kBits>(bits(all(std::numbers::sqrt2)) - bits(u));
  const V mantissa = hn::BitCast(d, bits(u) + hn::ShiftLeft<kBits>(halvings));
  const V whole = all(1ULL << kBits);  // whose mantissa counts in units of 1
  const V exponent = hn::BitCast(d, bits(whole) + halvings) - whole;
  const V ratio = (all(1) - mantissa) / (all(1) + mantissa);
  const V square = ratio * ratio;
  V sum = all(4.0 / (2 * kTerms - 1));
#pragma GCC unroll 10
  for (int i = kTerms - 2; i >= 0; --i) sum = hn::MulAdd(sum, square, all(4.0 / (2 * i + 1)));
  return hn::MulAdd(sum, ratio, exponent * all(2 * std::numbers::ln2));
}

/// Normals are made this many at a time, in stages. A whole transform is so long a chain that few would overlap.
constexpr int kNormalBatch = 32;

/// Turns pairs of uniforms into `count` normals. A quarter of the angle needs no range reduction, and squaring the
/// complex number twice gives the whole angle.
template <class Real>
HWY_INLINE void box_muller(Lanes<Real>* uniforms, int count, Real* out, std::ptrdiff_t stride) {
  using V = Lanes<Real>;
  const hn::ScalableTag<Real> d;
  constexpr int kTerms = sizeof(Real) == sizeof(double) ? 8 : 5;
  for (int k = 0; k < count; k += 2) uniforms[k] = squared_radius<Real>(uniforms[k]);
  for (int k = 0; k < count; k += 2) {
    const V radius = hn::Sqrt(uniforms[k]);
    const V quarter = hn::MulSub(uniforms[k + 1], hn::Set(d, Real(kPi / 2)), hn::Set(d, Real(kPi / 4)));
    const V square = quarter * quarter;
    const V sine = quarter * taylor_series<kTerms, 1>(d, square);
    const V twice_sine = sine + sine;
    const V half_sine = twice_sine * taylor_series<kTerms, 0>(d, square);
    const V half_cosine = hn::NegMulAdd(twice_sine, sine, hn::Set(d, Real(1)));
    const V scaled = (radius + radius) * half_sine;
    hn::Store(hn::NegMulAdd(scaled, half_sine, radius), d, out + k * stride);
    if (k + 1 < count) hn::Store(scaled * half_cosine, d, out + (k + 1) * stride);
  }
}

/// The four uniforms of each of `count` slots from `first`, for each lane's item.
HWY_INLINE void lane_uniforms(const Address& address, const std::uint32_t* items, int first, int count,
                              Lanes<double>* out) {
  const hn::ScalableTag<double> d;
  const auto uniform = [d](Wide word) HWY_ATTR {
    // The word becomes the low mantissa of 2^20, in units of 2^-32.
    const Wide bits = hn::OrAnd(hn::BitCast(WideTag(), hn::Set(d, 0x1p20)), word, hn::Set(WideTag(), 0xFFFFFFFFU));
    return hn::BitCast(d, bits) - hn::Set(d, 0x1p20 - 0x1p-33);
  };
  const auto store = [&](const WideWords& words) HWY_ATTR {
    *out++ = uniform(words.x);
    *out++ = uniform(words.y);
    *out++ = uniform(words.z);
    *out++ = uniform(words.w);
  };
  const Wide ids = hn::PromoteTo(WideTag(), hn::LoadU(hn::Rebind<std::uint32_t, WideTag>(), items));
  int slot = first;
  for (; slot + 1 < first + count; slot += 2) {
    WideWords blocks[2] = {wide_counter(address, ids, slot), wide_counter(address, ids, slot + 1)};
    philox(blocks, address.seed);
    store(blocks[0]);
    store(blocks[1]);
  }
  if (slot < first + count) {
    WideWords blocks[1] = {wide_counter(address, ids, slot)};
    philox(blocks, address.seed);
    store(blocks[0]);
  }
}

HWY_INLINE void lane_uniforms(const Address& address, const std::uint32_t* items, int first, int count,
                              Lanes<float>* out) {
  const hn::ScalableTag<float> d;
  const auto uniform = [d](Wide even, Wide odd) HWY_ATTR {
    const auto words = hn::OddEven(hn::BitCast(NarrowTag(), hn::ShiftLeft<32>(odd)), hn::BitCast(NarrowTag(), even));
    const auto halves = hn::BitCast(hn::ScalableTag<std::int32_t>(), hn::ShiftRight<1>(words));
    return hn::MulAdd(hn::ConvertTo(d, halves), hn::Set(d, 0x1p-31F), hn::Set(d, 0x1p-32F));
  };
  const Wide ids = hn::BitCast(WideTag(), hn::LoadU(NarrowTag(), items));
  for (int slot = first; slot < first + count; ++slot) {
    WideWords blocks[2] = {wide_counter(address, ids, slot), wide_counter(address, hn::ShiftRight<32>(ids), slot)};
    philox(blocks, address.seed);
    const auto& [even, odd] = blocks;
    *out++ = uniform(even.x, odd.x);
    *out++ = uniform(even.y, odd.y);
    *out++ = uniform(even.z, odd.z);
    *out++ = uniform(even.w, odd.w);
  }
}

/// Writes `count` normals of each lane's item, normal k to `out + k * stride`.
template <class Real>
HWY_INLINE void lane_normals(const Address& address, const std::uint32_t* items, int count, Real* out,
                             std::ptrdiff_t stride) {
  Lanes<Real> uniforms[kNormalBatch];
  for (int first = 0; first < count; first += kNormalBatch) {
    const int size = std::min(kNormalBatch, count - first);
    lane_uniforms(address, items, first / 4, (size + 3) / 4, uniforms);
    box_muller(uniforms, size, out + first * stride, stride);
  }
}

#endif
