#pragma once

#include "estimation/newton.h"
#include "estimation/starts.h"

namespace kronmix::engine {

/// Finds the highest maximum of the likelihood, and leaves it there.
///
/// One descent from data-based starting values does for most models. Where several optima are
/// possible (structured covariances, a boundary, a descent that failed), more are tried from a
/// fixed sequence of starts: few at first, and many as soon as two of them disagree.
Outcome search(Likelihood& likelihood, const Space& space, const Starts& starts,
               const std::vector<Guess>& guesses, const Options& options);

/// theta with every variance and covariance multiplied, which multiplies V.
Vector scaled(const Design& design, Vector theta, double factor);

}  // namespace kronmix::engine
