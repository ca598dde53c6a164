#pragma once

#include "genetics/markers.h"

namespace kronmix::engine {

/// Exact squared distances between individuals, over a tile of whole calls. A missing one is 0.
///
/// A call of 0, 1 or 2 is held as the bits 00, 01 or 11. Two calls' exclusive or then tells their
/// squared difference: 0 if no bit is set, 1 if one is, and 4 if both are.
class Distances {
 public:
  static constexpr Index kMarkers = 2048;
  static constexpr Index kBundle = 256;  ///< Markers that fill a cache line.

  /// The bundles have the same individuals, `kBundle` markers or fewer each, and `kMarkers` in all.
  Distances(const std::vector<Markers>& bundles, int threads);

  double squared(Index first, Index second) const;

 private:
  static constexpr Index kBytes = kMarkers / 4;
  Eigen::Matrix<std::uint8_t, kBytes, Eigen::Dynamic> packed_;  ///< A column for each individual.
};

}  // namespace kronmix::engine
