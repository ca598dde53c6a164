#include "search/space.h"

#include <algorithm>

#include "linalg/packed.h"

namespace kronmix::engine {

Vector Space::clamp(Vector theta) const {
  for (const Interval& each : intervals)
    theta[each.index] = std::clamp(theta[each.index], each.lower, each.upper);
  return theta;
}

Space Space::with_zeros(const std::vector<Index>& parameters) const {
  const auto is_chosen = [&](Index index) {
    return std::find(parameters.begin(), parameters.end(), index) != parameters.end();
  };
  Space part{intervals, {}};
  for (Interval& each : part.intervals) {
    if (is_chosen(each.index)) each.lower = each.upper = std::max(each.lower, 0.0);
  }
  for (const Cone& cone : cones) {
    if (!is_chosen(cone.offset)) {
      part.cones.push_back(cone);
      continue;
    }
    for (Index i = 0; i < packed_size(cone.sd.size()); ++i)
      part.intervals.push_back({cone.offset + i, 0, 0});
  }
  return part;
}

Index Space::dimension() const {
  Index count = 0;
  for (const Interval& each : intervals) count += !each.held();
  for (const Cone& cone : cones) count += packed_size(cone.sd.size());
  return count;
}

}  // namespace kronmix::engine
