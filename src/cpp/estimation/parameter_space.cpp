#include "estimation/parameter_space.h"

#include <algorithm>

namespace kronmix::engine {
namespace {

/// Stands for 0 in a variance of G whose derivative would be infinite there.
constexpr double kLeastRootedVariance = 1e-20;
/// The floor of R beside a singular kinship. V is then singular with R, often in a direction that
/// the fixed effects take up, as a centred kinship is along the intercept. The REML likelihood is
/// finite there, but its information is a difference of terms in 1 / floor^2.
constexpr double kLeastBesideSingularKinship = 1e-7;
/// The same can happen when one of several residual variances goes to 0 beside random terms, if its
/// rows are few. Below this floor the deviance would lose its third decimal.
constexpr double kLeastOfSeveralVariances = 1e-10;

/// The floor of a G whose inverse enters the equations, beside a sparse precision. Its information
/// too is a difference of terms in 1 / floor^2.
constexpr double kLeastInverted = 1e-6;

/// In a matrix that error reaches the directions that stay free, as epsilon * levels / floor^3.
/// This floor leaves the information three digits.
double least_inverted_eigenvalue(const Term& term) {
  return std::cbrt(3e-14 * static_cast<double>(term.n_levels));
}

bool has_singular_kinship(const Design& design) {
  return std::any_of(design.terms().begin(), design.terms().end(),
                     [](const Term& term) { return term.relationship->singular(); });
}

}  // namespace

Space parameter_space(const Design& design, const Vector& typical, bool bounded,
                      double least_residual) {
  const bool has_floors = least_residual > 0;
  const double common_floor =
      has_floors && has_singular_kinship(design) ? kLeastBesideSingularKinship : 0;
  if (has_floors) least_residual = std::max(least_residual, common_floor);
  const bool several_variances = design.diagonal_residual() && !design.scalar_residual();
  if (has_floors && several_variances && !design.terms().empty())
    least_residual = std::max(least_residual, kLeastOfSeveralVariances);

  Space space;
  for (const Component& component : design.components()) {
    const Structure& structure = *component.structure;
    const bool residual = component.term < 0;
    const bool inverted = !residual && design.terms()[component.term].relationship->precision();
    const bool unbounded = !bounded && !residual && !inverted && structure.traits().linear;
    // With some of its elements known, a matrix need only leave V positive definite.
    const bool any_held =
        !design.held().segment(component.offset, component.n_parameters()).array().isNaN().all();
    if (structure.traits().cone && !unbounded && !component.unit_scale() && !any_held) {
      space.cones.push_back(
          {component.offset,
           unpack(&typical[component.offset], structure.size()).diagonal().cwiseSqrt(),
           residual   ? common_floor
           : inverted ? least_inverted_eigenvalue(design.terms()[component.term])
                      : 0});
      continue;
    }
    for (Index i = 0; i < component.n_parameters(); ++i) {
      const Parameter& parameter = structure.parameters()[i];
      Space::Interval interval{component.offset + i, parameter.lower, parameter.upper,
                               parameter.scale, parameter.kind == Parameter::Kind::variance};
      if (component.unit_scale() && i == 0) {
        interval.lower = interval.upper = 1;
      } else if (design.is_held(interval.index)) {
        interval.lower = interval.upper = design.held()[interval.index];
      } else if (unbounded) {
        interval.lower = -kInfinity;
      } else if (interval.is_variance && inverted) {
        interval.lower = kLeastInverted * typical[interval.index];
      } else if (interval.is_variance && component.role == Component::Role::residual) {
        interval.lower = least_residual * typical[interval.index];
      } else if (interval.is_variance && parameter.scale == Parameter::Scale::root) {
        interval.lower = kLeastRootedVariance * typical[interval.index];
      }
      space.intervals.push_back(interval);
    }
  }
  return space;
}

}  // namespace kronmix::engine
