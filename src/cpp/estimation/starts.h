#pragma once

#include "design/design.h"
#include "search/search.h"

namespace kronmix::engine {

/// Starting values, from the least squares residuals.
class Starts {
 public:
  explicit Starts(const Design& design);

  /// What each structure would see if it had all of the variance to itself.
  std::vector<Guess> guesses(const Response& response) const;

  /// Half of the variance for R, and the rest shared equally among the random terms.
  Vector first(const std::vector<Guess>& guesses) const;

  /// All that the search is told of the model. It borrows the guesses. `variances` may hold a
  /// solver's moment estimates to begin from (see Solver::rough_variances).
  Landscape landscape(const std::vector<Guess>& guesses, const Vector& variances) const;

 private:
  /// Nothing if the estimates are not usable.
  std::optional<Vector> from_variances(std::vector<Guess> guesses, const Vector& variances) const;
  /// Number k of an endless, fixed sequence that spreads over shares of variance and correlations.
  Vector alternative(std::vector<Guess> guesses, Index k) const;

  /// Pairs of rows that are nearest to each other along one factor of R.
  struct Neighbours {
    std::vector<std::pair<Code, Code>> pairs;
    double distance = 1;  ///< The median.
  };
  void find_neighbours();
  Guess residual_guess(const Component& component, const Vector& residual, double variance) const;
  Vector assemble(const std::vector<Guess>& guesses) const;

  const Design& design_;
  std::vector<Vector> mean_squares_;  ///< Of each term's covariates, times its levels' variance.
  std::vector<Neighbours> neighbours_;
};

}  // namespace kronmix::engine
