#pragma once

#include <variant>

#include "support/types.h"

namespace kronmix::engine {

/// The matrix aI + bJ, where J is all ones. Its eigenvalues are a + size * b, once, and a.
struct Exchangeable {
  Index size;
  double a, b;
};

using KroneckerFactor = std::variant<Matrix, Exchangeable>;

struct SignedLog {
  double sign;  ///< -1, 0 or 1.
  double log;   ///< Of the absolute value.
};

/// The product a (x) b (x) ..., in which the last factor's index varies fastest. It is never
/// formed.
///
/// All but `times` and `pseudo_inverse` throw std::invalid_argument unless every factor is square.
/// `solve` and `inverse` throw ModelError if one is singular to working precision.
class KroneckerProduct {
 public:
  explicit KroneckerProduct(std::vector<KroneckerFactor> factors);

  const std::vector<KroneckerFactor>& factors() const { return factors_; }

  Matrix times(Matrix x) const;
  Matrix solve(Matrix x) const;
  KroneckerProduct inverse() const;
  KroneckerProduct pseudo_inverse() const;
  SignedLog determinant() const;
  double trace() const;

 private:
  void require_square() const;

  std::vector<KroneckerFactor> factors_;
};

}  // namespace kronmix::engine
