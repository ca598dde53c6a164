#pragma once

#include <string>

#include "search/objective.h"
#include "search/space.h"

namespace kronmix::engine {

enum class Algorithm { automatic, newton, scoring, average, em };

struct SearchOptions {
  Algorithm algorithm = Algorithm::automatic;
  int max_iterations = 500;  ///< Of each descent.
  int max_starts = 100;
};

/// A point on the way to the optimum.
struct Iterate {
  std::string step;  ///< What led here: "start", "scoring", "newton", "ai", "em" or "saddle".
  double deviance;
  double decrement;  ///< NaN if the point was not differentiated.
  Vector theta;
};

/// The way down from one start.
struct Descent {
  enum class End {
    converged,
    failed,
    unbounded,  ///< On a floor, with the deviance still falling.
    abandoned,  ///< It could have shown nothing new: see Rivals.
  };

  std::vector<Iterate> history;  ///< The last is the result.
  End end = End::failed;
  std::string reason;
  bool closed_form = false;      ///< The first scoring step landed on the optimum.
  bool well_determined = false;  ///< If false, some parameters may be unidentified.
  Vector distances_to_bounds;    ///< If it converged: see LocalModel.

  bool converged() const { return end == End::converged; }
  Index steps() const { return length(history) - 1; }
  const Vector& theta() const { return history.back().theta; }
  double deviance() const { return history.back().deviance; }
};

/// What earlier descents found, which lets a later one stop early.
struct Rivals {
  std::vector<Objective::Point> optima;  ///< It stops as soon as it is bound for one of these,
  double to_beat = kInfinity;            ///< or has no hope of getting under this deviance.
};

/// Damped Newton-Raphson from the objective's current point.
///
/// Each step minimizes a LocalModel, and is cut back until the deviance falls. Far from the optimum
/// the expected information (Fisher scoring; Jennrich and Schluchter 1986) or the average
/// information (Gilmour, Thompson and Cullis 1995) stands in for the Hessian. It stops on the
/// Newton decrement g'H^-1 g, which depends on neither the units nor the number of rows.
Descent descend(Objective& objective, const Space& space, const SearchOptions& options,
                const Rivals& rivals = {});

}  // namespace kronmix::engine
