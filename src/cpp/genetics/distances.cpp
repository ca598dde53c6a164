#include "genetics/distances.h"

#include "support/parallel.h"

#ifdef __AVX2__
#include <immintrin.h>
#else
#include <bitset>
#include <cstring>
#endif

namespace kronmix::engine {

Distances::Distances(const std::vector<Markers>& bundles, int threads) {
  using Bytes = Eigen::Matrix<std::uint8_t, Eigen::Dynamic, kBundle / 4>;
  const Index individuals = bundles.front().individuals();
  packed_.setZero(kBytes, individuals);
  parallel_for(length(bundles), threads, [&](Index bundle, int) {
    const Markers& markers = bundles[bundle];
    Bytes fours = Bytes::Zero(individuals, kBundle / 4);
    for (Index marker = 0; marker < markers.size(); ++marker) {
      const std::uint8_t* calls = markers.calls(marker);
      std::uint8_t* bits = fours.col(marker / 4).data();
      for (Index i = 0, n = markers.individuals(); i < n; ++i)
        bits[i] = static_cast<std::uint8_t>(4 * bits[i] + calls[i] + (calls[i] == 2));
    }
    packed_.middleRows<kBundle / 4>(bundle * kBundle / 4) = fours.transpose();
  });
}

#ifdef __AVX2__

double Distances::squared(Index first, Index second) const {
  const auto *a = reinterpret_cast<const __m256i*>(packed_.col(first).data()),
             *b = reinterpret_cast<const __m256i*>(packed_.col(second).data());
  // The sum of two markers' squares, for each half of a byte.
  const __m256i squares =
      _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 4, 1, 2, 2, 5, 1, 2, 2, 5, 4, 5, 5, 8));
  const __m256i half = _mm256_set1_epi8(0x0F), zero = _mm256_setzero_si256();
  __m256i low = zero, high = zero;
  static_assert(8 * (kBytes / 32) <= 255, "the sums are of one byte each");
  for (Index k = 0; k < kBytes / 32; ++k) {
    const __m256i differ = _mm256_loadu_si256(a + k) ^ _mm256_loadu_si256(b + k);
    low = _mm256_add_epi8(low, _mm256_shuffle_epi8(squares, differ & half));
    high = _mm256_add_epi8(high, _mm256_shuffle_epi8(squares, _mm256_srli_epi16(differ, 4) & half));
  }
  const __m256i sums = _mm256_sad_epu8(low, zero) + _mm256_sad_epu8(high, zero);
  return static_cast<double>(sums[0] + sums[1] + sums[2] + sums[3]);
}

#else

double Distances::squared(Index first, Index second) const {
  using Bits = std::bitset<64>;
  std::size_t sum = 0;
  for (Index byte = 0; byte < kBytes; byte += 8) {
    std::uint64_t a, b;
    std::memcpy(&a, &packed_.coeffRef(byte, first), 8);
    std::memcpy(&b, &packed_.coeffRef(byte, second), 8);
    const std::uint64_t differ = a ^ b, both = differ & differ >> 1 & 0x5555555555555555u;
    sum += Bits(differ).count() + 2 * Bits(both).count();
  }
  return static_cast<double>(sum);
}

#endif

}  // namespace kronmix::engine
