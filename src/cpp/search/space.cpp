#include "search/space.h"

#include <algorithm>

#include "linalg/packed.h"
#include "linalg/spectrum.h"

namespace kronmix::engine {

Vector Space::clamp(Vector theta) const {
  for (const Interval& each : intervals)
    theta[each.index] = std::clamp(theta[each.index], each.lower, each.upper);
  for (const Cone& cone : cones) {
    if (cone.spare == 0) continue;
    const Matrix units = outer(cone.sd, cone.sd);
    Spectrum spectrum =
        symmetric_spectrum(unpack(&theta[cone.offset], cone.sd.size()).cwiseQuotient(units));
    spectrum.values.head(cone.spare).setConstant(cone.floor);
    pack(outer(spectrum.vectors * spectrum.values.asDiagonal(), spectrum.vectors)
             .cwiseProduct(units),
         &theta[cone.offset]);
  }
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
    for (Index a = 0; a < cone.sd.size(); ++a) {
      for (Index b = 0; b <= a; ++b) {
        const double least = a == b ? cone.floor * cone.sd[a] * cone.sd[a] : 0;
        part.intervals.push_back({cone.offset + packed_size(a) + b, least, least});
      }
    }
  }
  return part;
}

Space Space::with_singular(Index cone) const {
  Space part = *this;
  part.cones[cone].spare = 1;
  return part;
}

bool Space::may_be_on_floor(const Vector& theta) const {
  return std::any_of(intervals.begin(), intervals.end(),
                     [&](const Interval& each) { return each.on_floor(theta); }) ||
         std::any_of(cones.begin(), cones.end(), [](const Cone& cone) { return cone.floor > 0; });
}

Index Space::dimension() const {
  Index count = 0;
  for (const Interval& each : intervals) count += !each.held();
  for (const Cone& cone : cones) count += packed_size(cone.sd.size());
  return count;
}

}  // namespace kronmix::engine
