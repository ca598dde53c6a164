#include "inference/boundary.h"

#include <algorithm>

#include "linalg/spectrum.h"

namespace kronmix::engine {

Boundary::Boundary(const Design& design, const Space& space, const Vector& theta) {
  const Chart chart(space, theta, Vector::Zero(theta.size()));
  n_free = length(chart.free());
  std::vector<bool> held(theta.size());
  Vector shown = theta;
  for (const Space::Interval& each : space.intervals) {
    const double value = theta[each.index];
    held[each.index] = each.lower < each.upper && (value <= each.lower || value >= each.upper);
    residual_touches |= held[each.index] && each.index >= design.residual_offset();
  }
  for (Index c = 0; c < length(space.cones); ++c) {
    const Component& component = *space.cones[c].component;
    if (chart.rank(c) == component.structure->size()) continue;
    deficient.push_back({component.term, component.group, chart.rank(c)});
    residual_touches |= component.term < 0;
    std::fill_n(held.begin() + component.offset, component.n_parameters(), chart.rank(c) == 0);
  }
  for (const Component& component : design.components()) {
    const Structure& structure = *component.structure;
    for (Index i = 0; i < component.n_parameters(); ++i) {
      if (held[component.offset + i] && structure.parameters()[i].has_units())
        shown[component.offset + i] = 0;
    }
    const auto is_own = [&](const Space::Cone& cone) { return cone.component == &component; };
    if (component.term < 0 || std::any_of(space.cones.begin(), space.cones.end(), is_own)) continue;
    const Vector values =
        structure.traits().diagonal
            ? Vector(theta.segment(component.offset, component.n_parameters()))
            : symmetric_spectrum(Placed(structure, component.offset).matrix(theta)).values;
    if (values.minCoeff() < (structure.traits().diagonal ? 0 : -1e-10 * values.maxCoeff())) {
      indefinite.push_back(component.term);
    }
  }
  parameters = design.to_natural(shown);
  for (const Index i : design.natural_parameters()) on_bound.push_back(held[i]);
  touches = std::find(on_bound.begin(), on_bound.end(), true) != on_bound.end();
}

}  // namespace kronmix::engine
