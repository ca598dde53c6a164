#pragma once

#include "covariance/correlated.h"

namespace kronmix::engine {

/// sppow, spexp and spgau: rho ^ d, exp(-d / range) and exp(-(d / range)^2) at Euclidean distance
/// d.
///
/// sppow's rho is per unit of distance, which may be a day where the rows are minutes apart. So
/// theta holds the correlation over one step, the least distance between two positions. Neither the
/// search nor Kenward and Roger's adjustment, which is taken in theta, then depends on the unit.
class Spatial final : public Correlated {
 public:
  enum class Decay { power, exponential, gaussian };

  Spatial(const Positions& positions, Decay decay);

 private:
  static Traits traits_of(const Positions& positions, Decay decay);
  void correlate(const double* theta, Index a, Index b, Element& out) const override;
  double start_of(const Guess& guess, Index k) const override;

  /// The parameter that makes the correlation exp(-exponent) at this distance.
  double parameter_for(double distance, double exponent) const;
  double least_distance() const;

  Decay decay_;
  double step_ = 1;
};

}  // namespace kronmix::engine
