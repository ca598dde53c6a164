#pragma once

#include "support/types.h"

namespace kronmix::engine {

/// The model y = Xa + xb + e without its marker x, rotated so that the covariance of e is
/// proportional to the diagonal matrix I + lambda D.
struct RotatedModel {
  Vector eigenvalues;  ///< D, in units that make lambda / (1 + lambda) the heritability.
  Matrix columns;      ///< X, which is orthonormal, and then y.

  Index rows() const { return columns.rows(); }
  Index covariates() const { return columns.cols() - 1; }
};

/// The deviance lacks a constant, which under ML is the same with and without the marker.
struct MarkerFit {
  double deviance;
  double effect;
  double variance;  ///< Of the effect.
};

struct NullFit {
  double deviance;
  double position;
  double heritability;
};

/// Fits the variance ratio lambda, over its whole range, for many markers at once. The model and
/// its tests are those of Zhou and Stephens (2012).
///
/// The search runs over the position u = log((1 + lambda max D) / (1 + lambda min D)), which goes
/// from 0 to a finite end unless D is singular. As functions of u, all the sums in the likelihood
/// are analytic for |Im u| < pi. So a grid with steps of at most 1 brackets the minima, and between
/// a grid point's neighbours a Chebyshev interpolant gives everything to about twelve digits. At
/// fixed values of u, the sums of all markers are two matrix products.
class RatioSearch {
 public:
  /// Keeps a reference to `model`. The likelihood is REML's if `restricted`.
  RatioSearch(const RotatedModel& model, bool restricted);

  NullFit fit_null() const;

  /// Fits each column of `markers`, which are rotated, and independent of X.
  std::vector<MarkerFit> fit(const MatrixView& markers) const;

  /// Does the same with the ratio held at `position`.
  std::vector<MarkerFit> fit_at(double position, const MatrixView& markers) const;

 private:
  /// The Chebyshev nodes between the neighbours of a grid point.
  Vector around(Index point) const;

  const RotatedModel& model_;
  bool restricted_;
  Vector grid_;
};

}  // namespace kronmix::engine
