#include "genetics/rotation.h"

#include <algorithm>

#include "linalg/products.h"
#include "support/interrupt.h"

namespace kronmix::engine {
namespace {

// Four individuals have 81 patterns of genotypes. With the sum of their rows of U tabulated for
// each pattern, one addition does the work of four multiply-adds, and loses no precision. The
// tables of one pass cover a strip of U narrow enough for them to stay in the first-level cache.
constexpr Index kGroup = 4, kPatterns = 81;
constexpr Index kGroups = 5, kPass = kGroup * kGroups;
constexpr Index kWidth = 8;
constexpr Index kFewestMarkers = 128;  // below this the tables cost more than they save
static_assert(kPass <= Markers::kPadding);

struct alignas(64) Strip {
  Eigen::Array<double, kWidth, 1> values;
};
using Tables = std::array<std::array<Strip, kPatterns>, kGroups>;
using Patterns = std::array<std::uint8_t, kGroups>;
using Vectors = Eigen::Map<const RowMatrix>;

/// Returns each marker's patterns, pass after pass. Calls past the family's end meet rows of zeros.
std::vector<Patterns> find_patterns(const Markers& markers, Index first, Index passes) {
  const Index count = markers.size();
  std::vector<Patterns> patterns(passes * count);
  for (Index marker = 0; marker < count; ++marker) {
    const std::uint8_t* calls = markers.calls(marker) + first;
    for (Index pass = 0; pass < passes; ++pass) {
      for (std::uint8_t& pattern : patterns[pass * count + marker]) {
        // The product gathers calls[0] + 3 calls[1] + 9 calls[2] + 27 calls[3] in its top byte.
        const std::uint32_t four = calls[0] | calls[1] << 8 | calls[2] << 16 | calls[3] << 24;
        pattern = static_cast<std::uint8_t>((four * 0x0103091Bu) >> 24);
        calls += kGroup;
      }
    }
  }
  return patterns;
}

void tabulate(const Vectors& vectors, Index row, Index column, Tables& tables) {
  const Index width = std::min(kWidth, vectors.cols() - column);
  for (auto& table : tables) {
    table[0].values.setZero();
    for (Index filled = 1; filled < kPatterns; filled *= 3, ++row) {
      Eigen::Array<double, kWidth, 1> step = Eigen::Array<double, kWidth, 1>::Zero();
      if (row < vectors.rows()) {
        for (Index k = 0; k < width; ++k) step[k] = vectors(row, column + k);
      }
      for (Index k = 0; k < filled; ++k) {
        const auto once = (table[k].values + step).eval();
        table[filled + k].values = once;
        table[2 * filled + k].values = once + step;
      }
    }
  }
}

/// Writes U' times the calls of one family.
void rotate_calls(const Markers& markers, Index first, const Vectors& vectors,
                  Eigen::Ref<Matrix> out) {
  const Index size = vectors.rows(), count = markers.size(), passes = (size + kPass - 1) / kPass;
  const std::vector<Patterns> patterns = find_patterns(markers, first, passes);
  std::vector<Strip> sums(count);
  Tables tables;
  for (Index column = 0; column < size; column += kWidth) {
    for (Strip& sum : sums) sum.values.setZero();
    const Patterns* pattern = patterns.data();
    for (Index pass = 0; pass < passes; ++pass) {
      tabulate(vectors, pass * kPass, column, tables);
      for (Strip& sum : sums) {
        auto total = sum.values;
        for (Index k = 0; k < kGroups; ++k) total += tables[k][(*pattern)[k]].values;
        sum.values = total;
        ++pattern;
      }
    }
    const Index width = std::min(kWidth, size - column);
    for (Index marker = 0; marker < count; ++marker) {
      out.col(marker).segment(column, width) = sums[marker].values.head(width);
    }
    poll_interrupt();
  }
}

}  // namespace

Rotation::Rotation(const std::vector<Index>& sizes, const double* vectors, Index entries) {
  for (const Index size : sizes) {
    require(size > 0 && size <= entries / size, "the families need more eigenvectors");
    families_.push_back({individuals(), Vectors(vectors, size, size)});
    family_of_.resize(family_of_.size() + size, length(families_) - 1);
    vectors += size * size;
    entries -= size * size;
  }
  require(entries == 0, "the families need fewer eigenvectors");
}

void Rotation::apply(const Markers& markers, Eigen::Ref<Matrix> out) const {
  const auto by_table = [&](const Family& family) {
    return markers.whole() && markers.size() >= kFewestMarkers && family.vectors.rows() >= kPass;
  };
  for (const Family& family : families_) {
    const Index size = family.vectors.rows();
    auto rows = out.middleRows(family.first, size);
    if (by_table(family)) {
      rotate_calls(markers, family.first, family.vectors, rows);
    } else {
      rows.setZero();
      add_product(rows, 1, family.vectors.transpose(), markers.dosages(family.first, size));
    }
  }
  for (Index marker = 0; marker < markers.size(); ++marker) {
    for (const Index i : markers.missing(marker)) {
      const Family& family = families_[family_of_[i]];
      if (!by_table(family)) continue;
      out.col(marker).segment(family.first, family.vectors.rows()) +=
          markers.summary(marker).mean() * family.vectors.row(i - family.first).transpose();
    }
  }
}

}  // namespace kronmix::engine
