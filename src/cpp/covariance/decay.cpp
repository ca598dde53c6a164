#include "covariance/decay.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace kronmix::engine {
namespace {

/// Past this exponent a correlation would go on to make subnormal numbers, which are very slow.
constexpr double kNegligibleExponent = 150;

/// h_(mu - 1) and h_mu, where h_mu = x^mu K_mu(x), for 0 < mu <= 1.
std::pair<double, double> first_bessel_pair(double x, double mu) {
  if (mu == 0.5) {
    const double h = std::sqrt(std::acos(0.0)) * std::exp(-x);
    return {h / x, h};
  }
  // K_mu(x) is the integral of exp(-x cosh t) cosh(mu t) over t > 0. The integrand is analytic and
  // dies off doubly exponentially, so the trapezoid rule at this step is exact to rounding.
  const double step = std::min(0.2, 0.5 / std::sqrt(x));
  double below = 0.5, at = 0.5;
  for (double t = step, weight = 1; weight * std::exp(t) > 1e-18; t += step) {
    weight = std::exp(-x * (std::cosh(t) - 1));
    below += weight * std::cosh((mu - 1) * t);
    at += weight * std::cosh(mu * t);
  }
  const double scale = step * std::exp(-x) * std::pow(x, mu);
  return {scale * below / x, scale * at};
}

}  // namespace

Decayed exponential_decay(double x) {
  const double value = x > kNegligibleExponent ? 0 : std::exp(-x);
  return {value, -x * value, x * x * value};
}

Decayed gaussian_decay(double x) {
  const double square = x * x, value = square > kNegligibleExponent ? 0 : std::exp(-square);
  return {value, -2 * square * value, (4 * square - 2) * square * value};
}

Decayed spherical_decay(double x) {
  if (x >= 1) return {0, 0, 0};
  const double cube = x * x * x;
  return {1 - 1.5 * x + 0.5 * cube, 1.5 * (cube - x), 3 * cube};
}

// The recurrence is  h_(mu + 1) = x^2 h_(mu - 1) + 2 mu h_mu,  and the derivative  h_mu' = -x h_(mu
// - 1).
Decayed matern_decay(double x, double nu) {
  if (x == 0) return {1, 0, 0};
  if (x > kNegligibleExponent + 2 * nu) return {0, 0, 0};
  const double first_order = nu - std::ceil(nu) + 1;
  auto [below, at] = first_bessel_pair(x, first_order);
  for (double mu = first_order; mu < nu - 0.5; ++mu)
    below = std::exchange(at, x * x * below + 2 * mu * at);
  const double scale = std::pow(2, 1 - nu) / std::tgamma(nu);
  return {scale * at, -scale * x * x * below, scale * x * x * (at - (2 * nu - 1) * below)};
}

}  // namespace kronmix::engine
