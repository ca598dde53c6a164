#pragma once

#include "covariance/structure.h"

namespace kronmix::engine {

/// The values that theta may take: a box for most parameters, and the cone of semidefinite matrices
/// for those of each `un`.
///
/// Where a variance of exactly 0 could not be computed with, a tiny floor stands for it.
struct Space {
  struct Interval {
    Index index;
    double lower, upper;
    Parameter::Scale scale = Parameter::Scale::linear;
    bool is_variance = false;

    bool held() const { return lower == upper; }
    bool on_floor(const Vector& theta) const {
      return is_variance && lower > 0 && !held() && theta[index] <= lower;
    }
  };
  struct Cone {
    Index offset;      ///< Of its packed matrix in theta.
    Vector sd;         ///< Typical standard deviations, which take the units out of the matrix.
    double floor = 0;  ///< The least eigenvalue that the matrix may then have.
    Index spare = 0;   ///< How many of its eigenvalues are held on that floor.
  };

  Vector clamp(Vector theta) const;

  /// The part of the space where these parameters are 0, or as near to it as they may be. They
  /// must include all of a cone, or none of it.
  Space with_zeros(const std::vector<Index>& parameters) const;

  /// The part where this cone's matrix is singular.
  Space with_singular(Index cone) const;
  /// Whether any floor stands for 0 at theta, or may.
  bool may_be_on_floor(const Vector& theta) const;

  /// The parameters that are not held at one value.
  Index dimension() const;

  std::vector<Interval> intervals;
  std::vector<Cone> cones;
};

}  // namespace kronmix::engine
