#pragma once

#include "estimation/options.h"
#include "estimation/space.h"
#include "solvers/likelihood.h"

namespace kronmix::engine {

/// A point on the way to the optimum.
struct Iterate {
  std::string step;  ///< What led here: "start", "scoring", "newton", "ai", "em" or "saddle".
  double deviance;
  double decrement;  ///< NaN if the point was not differentiated.
  Vector theta;
};

/// How a search ended.
struct Outcome {
  std::vector<Iterate> history;  ///< The last is the result.
  bool converged = false;
  std::string reason;
  bool closed_form = false;      ///< The first scoring step landed on the optimum.
  bool well_determined = false;  ///< If false, some parameters may be unidentified.

  const Vector& theta() const { return history.back().theta; }
  double deviance() const { return history.back().deviance; }
};

/// Damped Newton-Raphson from the likelihood's current point, at which it leaves the result.
///
/// Far from the optimum the expected or average information stands in for the Hessian. The search
/// stops on the Newton decrement, which depends on neither the units nor the number of rows. If
/// `known` is given, it also stops, unconverged, as soon as it is bound for that optimum.
Outcome descend(Likelihood& likelihood, const Space& space, const Options& options,
                const Outcome* known = nullptr);

}  // namespace kronmix::engine
