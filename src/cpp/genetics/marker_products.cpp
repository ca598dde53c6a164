#include "genetics/marker_products.h"

#include <algorithm>
#include <bitset>
#include <cmath>
#include <numeric>

#include "linalg/products.h"
#include "support/parallel.h"

namespace kronmix::engine {
namespace {

constexpr Index kWord = 64;   // markers in one machine word
constexpr Index kWords = 32;  // words of each individual taken at once
constexpr Index kStrip = 64;  // columns of the product in one piece of work

/// One individual's genotypes less 1, so -1, 0 or 1, with a bit for each marker.
struct Signs {
  std::array<std::uint64_t, kWords> nonzero{}, positive{};
};

void set_word(const Markers& markers, Index word, std::vector<Signs>& signs) {
  const Index n = markers.individuals();
  std::vector<std::uint8_t> nonzero(n), positive(n);
  for (Index first = 0; first < markers.size(); first += 8) {
    std::fill(nonzero.begin(), nonzero.end(), 0);
    std::fill(positive.begin(), positive.end(), 0);
    std::uint8_t *any = nonzero.data(), *up = positive.data();
    for (Index marker = first; marker < std::min(first + 8, markers.size()); ++marker) {
      const std::uint8_t* calls = markers.calls(marker);
      for (Index i = 0; i < n; ++i) {
        any[i] = static_cast<std::uint8_t>(2 * any[i] + (calls[i] != 1));
        up[i] = static_cast<std::uint8_t>(2 * up[i] + (calls[i] == 2));
      }
    }
    for (Index i = 0; i < n; ++i) {
      signs[i].nonzero[word] |= std::uint64_t{any[i]} << first;
      signs[i].positive[word] |= std::uint64_t{up[i]} << first;
    }
  }
}

/// The exact inner product: markers at which both are non-zero, less twice those of opposite sign.
double sum_of_products(const Signs& a, const Signs& b) {
  std::size_t shared = 0, opposed = 0;
  for (Index word = 0; word < kWords; ++word) {
    const std::uint64_t both = a.nonzero[word] & b.nonzero[word];
    shared += std::bitset<kWord>(both).count();
    opposed += std::bitset<kWord>(both & (a.positive[word] ^ b.positive[word])).count();
  }
  return static_cast<double>(static_cast<Index>(shared - 2 * opposed));
}

/// With S the calls less 1, and E the means where calls are missing, (S + E)(S + E)' is SS' plus
/// (S + E/2)E' and its transpose. This adds (S + E/2)E' to the columns from `first` to `end`.
void add_missing(const Markers& markers, Index first, Index end, Matrix& half) {
  const Index n = markers.individuals();
  for (Index marker = 0; marker < markers.size(); ++marker) {
    const auto& gaps = markers.missing(marker);
    const std::uint8_t* calls = markers.calls(marker);
    const double mean = markers.summary(marker).mean();
    for (auto j = std::lower_bound(gaps.begin(), gaps.end(), first); j != gaps.end() && *j < end;
         ++j) {
      double* column = half.col(*j).data();
      for (Index i = 0; i < n; ++i) column[i] += mean * (calls[i] - 1);
      for (const Index i : gaps) column[i] += 0.5 * mean * mean;
    }
  }
}

/// Calls `work(first, end)` for each strip of the columns.
void for_strips(Index columns, int threads, const std::function<void(Index, Index)>& work) {
  parallel_for((columns + kStrip - 1) / kStrip, threads, [&](Index strip, int) {
    work(strip * kStrip, std::min((strip + 1) * kStrip, columns));
  });
}

}  // namespace

MarkerProducts::MarkerProducts(Index individuals, bool standardized) : standardized_(standardized) {
  require(individuals > 0, "there are no individuals");
  half_.setZero(individuals, individuals);
}

void MarkerProducts::add(const GenotypeBlock& block, int threads) {
  require(block.individuals == half_.rows(), "the block has another number of individuals");
  std::vector<Index> everyone(block.individuals);
  std::iota(everyone.begin(), everyone.end(), 0);
  const auto varies = [](Index, const MarkerSummary& summary) { return !summary.constant(); };

  for (Index first = 0; first < block.markers; first += kWord * kWords) {
    const GenotypeBlock tile = block.slice(first, kWord * kWords);
    std::vector<Markers> words((tile.markers + kWord - 1) / kWord,
                               Markers(tile.slice(0, 0), everyone, varies));
    parallel_for(length(words), threads, [&](Index word, int) {
      words[word] = Markers(tile.slice(word * kWord, kWord), everyone, varies);
    });

    // Each missing call costs a column of work, so with many the plain product is the cheaper.
    Index missing = 0, varying = 0;
    bool whole = true;
    for (const Markers& markers : words) {
      whole = whole && markers.whole();
      varying += markers.size();
      for (Index marker = 0; marker < markers.size(); ++marker) {
        missing += markers.summary(marker).missing;
      }
    }
    if (whole && !standardized_ && 16 * missing <= varying * block.individuals) {
      add_calls(words, threads);
    } else {
      add_dosages(words, threads);
    }
    markers_ += standardized_ ? varying : tile.markers;
  }
}

void MarkerProducts::add_calls(const std::vector<Markers>& words, int threads) {
  const Index n = half_.rows();
  std::vector<Signs> signs(n);
  for (Index word = 0; word < length(words); ++word) set_word(words[word], word, signs);
  for_strips(n, threads, [&](Index first, Index end) {
    for (Index i = first; i < n; ++i) {
      for (Index j = first; j < std::min(i + 1, end); ++j) {
        half_(i, j) += (i == j ? 0.5 : 1.0) * sum_of_products(signs[i], signs[j]);
      }
    }
    for (const Markers& markers : words) add_missing(markers, first, end, half_);
  });
}

void MarkerProducts::add_dosages(const std::vector<Markers>& words, int threads) {
  const Index n = half_.rows();
  Matrix rows(kWord * length(words), n);
  Index count = 0;
  for (const Markers& markers : words) {
    Matrix centred = markers.dosages(0, n);
    for (Index marker = 0; marker < markers.size(); ++marker) {
      const MarkerSummary& summary = markers.summary(marker);
      centred.col(marker).array() -= summary.mean();
      if (standardized_) centred.col(marker) /= std::sqrt(summary.sum_of_squares / n);
    }
    rows.middleRows(count, markers.size()) = centred.transpose();
    count += markers.size();
  }
  for_strips(n, threads, [&](Index first, Index end) {
    const Index width = end - first;
    Matrix strip =
        inner(rows.block(0, first, count, n - first), rows.block(0, first, count, width));
    strip.topRows(width) *= 0.5;
    half_.block(first, first, n - first, width) += strip;
  });
}

Matrix MarkerProducts::sum() const {
  Matrix products = half_ + half_.transpose();
  const Vector means = products.colwise().mean().transpose();
  const Vector shift = means.array() - 0.5 * means.mean();
  for (Index j = 0; j < products.cols(); ++j) products.col(j).array() -= shift.array() + shift[j];
  return products;
}

}  // namespace kronmix::engine
