#pragma once

#include "estimation/likelihood.h"
#include "search/space.h"

namespace kronmix::engine {

/// The covariance W of the estimates of theta.
struct Uncertainty {
  /// W = root * root'. Directions that are held on a bound, or unidentified, are left out.
  Matrix root;
  std::vector<bool> unidentified;  ///< By natural parameter.
};

/// Twice the inverse of the observed or expected information, at the likelihood's current point.
Uncertainty from_information(Likelihood& likelihood, const Space& space, bool observed);

/// From W itself.
Uncertainty from_covariance(const Matrix& covariance);

}  // namespace kronmix::engine
