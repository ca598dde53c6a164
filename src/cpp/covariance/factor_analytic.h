#pragma once

#include "covariance/structure.h"

namespace kronmix::engine {

/// fa and rr (Smith, Cullis and Thompson 2001): a few common factors, with loadings L, and for fa a
/// specific variance at each position:
///
///   S = L L' + diag(specific).
///
/// Rotating the factors leaves S as it is, so factor k has no loading on the first k - 1 positions.
class FactorAnalytic final : public Structure {
 public:
  FactorAnalytic(Positions positions, bool has_specific);

  void element(const double* theta, Index a, Index b, Element& out) const override;
  Vector start(const Guess& guess) const override;

 private:
  static Traits traits_of(bool has_specific) {
    Traits traits;
    traits.singular = !has_specific;
    return traits;
  }
  Index rank() const { return positions_.rank; }
  /// The parameter of factor k at position a, for a >= k.
  Index loading(Index a, Index k) const { return first_loadings_[k] + a - k; }

  bool has_specific_;
  std::vector<Index> first_loadings_;
};

}  // namespace kronmix::engine
