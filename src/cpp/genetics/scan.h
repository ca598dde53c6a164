#pragma once

#include <limits>

#include "genetics/markers.h"
#include "genetics/ratio_search.h"
#include "genetics/rotation.h"

namespace kronmix::engine {

enum class MarkerTest {
  wald,   ///< REML with the marker; the statistic is F on 1 and n - p degrees of freedom.
  lrt,    ///< ML with and without it; chi-square on 1.
  score,  ///< At the ML ratio without it; n times the share that it explains, taken as that F.
};

/// Why a marker has no test: the first of these that applies.
enum class Exclusion { none, missing, constant, maf, hwe, collinear, exact_fit };

/// A marker is tested if it reaches `maf` and `hwe`, and does not pass `missing`.
struct MarkerFilters {
  double maf, missing, hwe;
};

struct MarkerResult {
  static constexpr double kAbsent = std::numeric_limits<double>::quiet_NaN();
  Exclusion exclusion = Exclusion::none;
  double frequency = kAbsent, missing = kAbsent, hwe = kAbsent;
  double effect = kAbsent, se = kAbsent, statistic = kAbsent;
};

/// Tests each marker of `block`. `rows` gives the block's individual for each row of `rotation`.
std::vector<MarkerResult> scan_markers(const GenotypeChunk& block, const std::vector<Index>& rows,
                                       const Rotation& rotation, const RotatedModel& model,
                                       MarkerTest test, const MarkerFilters& filters);

}  // namespace kronmix::engine
