#pragma once

#include <algorithm>
#include <cmath>

#include "covariance/structure.h"

// Structures that are linear in their parameters.

namespace kronmix::engine {

inline Structure::Traits linear_traits(bool ordered = false) {
  Structure::Traits traits;
  traits.linear = true;
  traits.ordered = ordered;
  return traits;
}

/// vc and diag: one variance, or one for each position.
class Diagonal final : public Structure {
 public:
  Diagonal(Positions positions, bool heterogeneous)
      : Structure(std::move(positions), diagonal_traits()), heterogeneous_(heterogeneous) {
    add_variances(heterogeneous);
  }
  void element(const double* theta, Index a, Index b, Element& out) const override {
    if (a == b) out.plus().times(plain(theta, heterogeneous_ ? a : 0));
  }
  Vector start(const Guess& guess) const override {
    return heterogeneous_ ? guess.variances : Vector::Constant(1, guess.variances.mean());
  }

 private:
  static Traits diagonal_traits() {
    Traits traits = linear_traits();
    traits.diagonal = true;
    return traits;
  }
  bool heterogeneous_;
};

/// cs: var * I + cs * J.
class CompoundSymmetry final : public Structure {
 public:
  explicit CompoundSymmetry(Positions positions)
      : Structure(std::move(positions), linear_traits()) {
    require_pair("cs");
    add_variances(false);
    add({"cs", Parameter::Kind::covariance});
  }
  void element(const double* theta, Index a, Index b, Element& out) const override {
    if (a == b) out.plus().times(plain(theta, 0));
    out.plus().times(plain(theta, 1));
  }
  Vector start(const Guess& guess) const override {
    const double shared = std::max(guess.correlation, 0.0);
    return guess.variances.mean() * Vector{{1 - shared, shared}};
  }
};

/// toep: a covariance for each lag.
class Toeplitz final : public Structure {
 public:
  explicit Toeplitz(Positions positions) : Structure(std::move(positions), linear_traits(true)) {
    require_pair("toep");
    add_variances(false);
    for (Index lag = 1; lag < bands(); ++lag) {
      add({"cov(lag" + std::to_string(lag) + ")", Parameter::Kind::covariance});
    }
  }
  void element(const double* theta, Index a, Index b, Element& out) const override {
    if (a - b < bands()) out.plus().times(plain(theta, a - b));
  }
  Vector start(const Guess& guess) const override {
    Vector theta = Vector::Constant(bands(), guess.variances.mean());
    for (Index lag = 1; lag < bands(); ++lag) theta[lag] *= guess_at_lag(guess, lag);
    return theta;
  }
};

/// un: every element within the bands is a parameter.
class Unstructured final : public Structure {
 public:
  explicit Unstructured(const Positions& positions) : Structure(positions, traits_of(positions)) {
    for (Index a = 0; a < size(); ++a) {
      for (Index b = std::max<Index>(0, a - bands() + 1); b < a; ++b) {
        add({"cov({0},{1})", Parameter::Kind::covariance, -kInfinity, kInfinity,
             Parameter::Scale::linear, b, a});
      }
      diagonal_.push_back(
          add({"var({0})", Parameter::Kind::variance, 0, kInfinity, Parameter::Scale::linear, a}));
    }
  }
  void element(const double* theta, Index a, Index b, Element& out) const override {
    if (a - b < bands()) out.plus().times(plain(theta, diagonal_[a] - (a - b)));
  }
  Vector start(const Guess& guess) const override {
    Vector theta(length(parameters()));
    for (Index a = 0; a < size(); ++a) {
      theta[diagonal_[a]] = guess.variances[a];
      for (Index lag = 1; lag < std::min(bands(), a + 1); ++lag) {
        theta[diagonal_[a] - lag] = std::sqrt(guess.variances[a]) *
                                    std::sqrt(guess.variances[a - lag]) * guess_at_lag(guess, lag);
      }
    }
    return theta;
  }

 private:
  static Traits traits_of(const Positions& positions) {
    const bool banded = positions.bands > 0 && positions.bands < positions.size;
    Traits traits = linear_traits(banded && positions.bands > 1);
    traits.cone = !banded && positions.size > 1;
    traits.diagonal = positions.size == 1;
    return traits;
  }
  std::vector<Index> diagonal_;
};

/// hf: (var_a + var_b) / 2 - lambda off the diagonal.
class HuynhFeldt final : public Structure {
 public:
  explicit HuynhFeldt(Positions positions) : Structure(std::move(positions), linear_traits()) {
    require_pair("hf");
    add_variances(true);
    add({"lambda", Parameter::Kind::covariance});
  }
  void element(const double* theta, Index a, Index b, Element& out) const override {
    out.plus(0.5).times(plain(theta, a));
    out.plus(0.5).times(plain(theta, b));
    if (a != b) out.plus(-1).times(plain(theta, size()));
  }
  Vector start(const Guess& guess) const override {
    Vector theta = Vector::Constant(size() + 1, guess.variances.mean());
    theta[size()] *= 1 - std::max(guess.correlation, 0.0);
    return theta;
  }
};

}  // namespace kronmix::engine
