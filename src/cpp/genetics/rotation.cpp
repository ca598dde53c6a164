#include "genetics/rotation.h"

#include <algorithm>

#include "linalg/products.h"
#include "support/interrupt.h"

namespace kronmix::engine {
namespace {

// Four individuals have 81 patterns of genotypes. With the sum of their rows of U tabulated for
// each pattern, one addition does the work of four multiply-adds, and loses no precision. The
// tables of one pass cover a strip of U narrow enough for them to stay in a near cache.
constexpr Index kGroup = 4, kPatterns = 81;
constexpr Index kGroups = 8, kPass = kGroup * kGroups;
constexpr Index kWidth = 16;
constexpr Index kFewestMarkers = 128;  // below this the tables cost more than they save
static_assert(kPass <= Markers::kPadding && kWidth <= kPass / 2);

using Row = Eigen::Array<double, kWidth, 1>;
using Rows = Eigen::Array<double, kWidth, Eigen::Dynamic>;
using Vectors = Eigen::Map<const RowMatrix>;
using Patterns = std::array<std::uint16_t, kGroups>;  // as offsets into the tables

/// Returns each marker's patterns, pass after pass. Calls past the family's end meet rows of zeros.
std::vector<Patterns> find_patterns(const Markers& markers, Index first, Index passes) {
  const Index count = markers.size();
  std::vector<Patterns> patterns(passes * count);
  for (Index marker = 0; marker < count; ++marker) {
    const std::uint8_t* calls = markers.calls(marker) + first;
    for (Index pass = 0; pass < passes; ++pass) {
      for (Index group = 0; group < kGroups; ++group, calls += kGroup) {
        // The product gathers calls[0] + 3 calls[1] + 9 calls[2] + 27 calls[3] in its top byte.
        const std::uint32_t four = calls[0] | calls[1] << 8 | calls[2] << 16 | calls[3] << 24;
        const Index entry = group * kPatterns + ((four * 0x0103091Bu) >> 24);
        patterns[pass * count + marker][group] = static_cast<std::uint16_t>(entry * kWidth);
      }
    }
  }
  return patterns;
}

/// Fills the tables of one pass, from its rows of the strip.
void tabulate(const Rows& strip, Index row, Eigen::Map<Rows> tables) {
  for (Index start = 0; start < tables.cols(); start += kPatterns) {
    tables.col(start).setZero();
    for (Index filled = 1; filled < kPatterns; filled *= 3) {
      const Row step = strip.col(row++);
      for (Index k = start; k < start + filled; ++k) {
        const Row once = tables.col(k) + step;
        tables.col(k + filled) = once;
        tables.col(k + 2 * filled) = once + step;
      }
    }
  }
}

/// Writes U' times the calls of one family.
void rotate_calls(const Markers& markers, Index first, const Vectors& vectors,
                  Eigen::Ref<Matrix> out) {
  const Index size = vectors.rows(), count = markers.size(), passes = (size + kPass - 1) / kPass;
  const std::vector<Patterns> patterns = find_patterns(markers, first, passes);
  Rows strip = Rows::Zero(kWidth, passes * kPass), sums(kWidth, count);
  alignas(64) double tables[kWidth * kPatterns * kGroups];
  for (Index next = 0; next < size; next += kWidth) {
    const Index column = std::min(next, size - kWidth);  // the last strip overlaps the one before
    strip.leftCols(size) = vectors.middleCols<kWidth>(column).transpose();
    sums.setZero();
    for (Index pass = 0; pass < passes; ++pass) {
      tabulate(strip, pass * kPass, {tables, kWidth, kPatterns * kGroups});
      const Patterns* pattern = &patterns[pass * count];
      for (double *sum = sums.data(), *end = sum + sums.size(); sum != end; sum += kWidth) {
        Row total = Row::Map(sum);
        for (const std::uint16_t offset : *pattern++) total += Row::Map(tables + offset);
        Row::Map(sum) = total;
      }
    }
    out.middleRows<kWidth>(column) = sums.matrix();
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
    return markers.whole() && markers.size() >= kFewestMarkers && family.vectors.rows() > kPass / 2;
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
