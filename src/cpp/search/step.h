#pragma once

#include <optional>

#include "search/chart.h"
#include "search/objective.h"
#include "search/tolerances.h"

namespace kronmix::engine {

/// The minimum of a quadratic model of the deviance, within the bounds.
struct Step {
  Vector change;
  Chart::Path path = Chart::Path::straight;
  double decrement = 0;  ///< Twice the fall that the model predicts. It has no units.
  /// The least share of a coordinate's information that the others do not also carry.
  double least_pivot = 1;

  bool well_determined() const { return least_pivot > tolerance::kWeakPivot; }
};

/// The deviance around one point, as a quadratic in the coordinates of a Chart:
///
///   deviance(step) = deviance + g'step + step'H step / 2,
///
/// where H is the Hessian or an information. It is minimized within the chart's box by an active
/// set method (Nocedal and Wright 2006, chapter 16).
class LocalModel {
 public:
  LocalModel(const Space& space, const Vector& theta, const Derivatives& derivatives);

  const Chart& chart() const { return chart_; }

  Matrix hessian(Chart::Path path) const;

  /// With a semidefinite information matrix in place of the Hessian. Nothing only on overflow.
  std::optional<Step> scoring_step(const Matrix& information) const;
  /// Nothing if the Hessian is not positive definite.
  std::optional<Step> newton_step() const;
  /// A direction in which the deviance bends down, about one standard error long, if there is one.
  std::optional<Step> saddle_step() const;

  /// The multiple of a step at which the exact quadratic is least, if that is under 1.
  double damping(const Step& step) const;

  /// How many standard errors it is to the nearest bound, along each coordinate. It is 0 on one,
  /// and wherever the information is singular.
  Vector distances_to_bounds(const Matrix& information) const;

  /// The size that each coordinate's information would have if nothing else took from it.
  Vector reference(const Matrix& information_in_chart) const;

 private:
  std::optional<Step> minimize(const Matrix& hessian, Chart::Path path, double ridge) const;
  template <class Attempt>
  std::optional<Step> on_open_path(Attempt attempt) const;

  const Derivatives& derivatives_;
  Chart chart_;
  Vector gradient_, least_information_;
};

}  // namespace kronmix::engine
