#pragma once

#include "covariance/correlated.h"
#include "covariance/decay.h"

namespace kronmix::engine {

/// Correlations at Euclidean distance d: rho ^ d for sppow, and for the others a function of d /
/// range (see decay.h).
///
/// sppow's rho is per unit of distance, which may be a day where the rows are minutes apart. So
/// theta holds the correlation over one step, the least distance between two positions. Neither the
/// search nor Kenward and Roger's adjustment, which is taken in theta, then depends on the unit.
class Spatial final : public Correlated {
 public:
  enum class Decay { power, exponential, gaussian, spherical, matern };

  Spatial(const Positions& positions, Decay decay);

 private:
  static Traits traits_of(const Positions& positions, Decay decay);
  void correlate(const double* theta, Index a, Index b, Element& out) const override;
  double start_of(const Guess& guess, Index k) const override;

  /// The parameter that makes the correlation exp(-exponent) at this distance.
  double parameter_for(double distance, double exponent) const;
  Decayed decayed(double ratio) const;
  double least_distance() const;

  Decay decay_;
  double step_ = 1;
};

}  // namespace kronmix::engine
