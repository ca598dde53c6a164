#pragma once

#include <cmath>

#include "covariance/structure.h"

// The two things that can stand beside a residual structure S. With both, for rows a and b,
//
//   R(a, b) = (S(a, b) + nugget * [a = b]) * exp((z_a + z_b)'gamma / 2).

namespace kronmix::engine {

/// Independent noise in each row.
class Nugget final : public Structure {
 public:
  Nugget() : Structure({}, {}) { add({"nugget", Parameter::Kind::variance, 0}); }

  void element(const double* theta, Index, Index, Element& out) const override {
    out.plus().times(plain(theta, 0));
  }
  Vector start(const Guess& guess) const override { return guess.variances; }
};

/// The coefficients gamma of a log-linear model for the variance (Harvey 1976), one at each
/// position. They have no matrix of their own: RowCovariance applies them.
class Dispersion final : public Structure {
 public:
  explicit Dispersion(Index n_covariates) : Structure({n_covariates, {}}, {}) {
    for (Index k = 0; k < n_covariates; ++k)
      add({"{0}", Parameter::Kind::coefficient, -kInfinity, kInfinity, Parameter::Scale::linear,
           k});
  }

  void element(const double*, Index, Index, Element&) const override {}
  Vector start(const Guess&) const override { return Vector::Zero(size()); }

  /// exp(theta_i * z)
  static Jet multiplier(const Vector& theta, Index i, double z) {
    const double value = std::exp(theta[i] * z);
    return {i, value, z * value, z * z * value};
  }
};

}  // namespace kronmix::engine
