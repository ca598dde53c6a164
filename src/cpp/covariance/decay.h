#pragma once

// Correlations as functions of x = distance / range.

namespace kronmix::engine {

/// A correlation c(x), with x c'(x) and x^2 c''(x), which stay finite at 0.
struct Decayed {
  double value, first, second;
};

Decayed exponential_decay(double x);  ///< exp(-x)
Decayed gaussian_decay(double x);     ///< exp(-x^2)
Decayed spherical_decay(double x);    ///< 1 - 3x/2 + x^3/2 up to x = 1, and then 0

/// Matern's (1960) family:  x^nu K_nu(x) / (2^(nu - 1) Gamma(nu)),  with the modified Bessel
/// function K. It is exponential at nu = 1/2, and smoother for larger nu.
Decayed matern_decay(double x, double nu);

}  // namespace kronmix::engine
