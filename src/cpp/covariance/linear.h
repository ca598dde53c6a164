#pragma once

#include <algorithm>
#include <cmath>

#include "covariance/structure.h"

// Structures that are linear in their parameters.

namespace kronmix::engine {

inline Structure::Traits linear_traits(bool stepped = false) {
  Structure::Traits traits;
  traits.linear = true;
  traits.ordered = traits.stepped = stepped;
  return traits;
}

/// vc and diag: one variance, or one for each position.
class Diagonal final : public Structure {
 public:
  Diagonal(Positions positions, bool heterogeneous)
      : Structure(std::move(positions), diagonal_traits(heterogeneous)),
        heterogeneous_(heterogeneous) {
    add_variances(heterogeneous);
  }
  void element(const double* theta, Index a, Index b, Element& out) const override {
    if (a == b) out.plus().times(plain(theta, heterogeneous_ ? a : 0));
  }
  Vector start(const Guess& guess) const override {
    return heterogeneous_ ? guess.variances : Vector::Constant(1, guess.variances.mean());
  }

 private:
  static Traits diagonal_traits(bool heterogeneous) {
    Traits traits = linear_traits();
    traits.diagonal = true;
    traits.exchangeable = !heterogeneous;
    return traits;
  }
  bool heterogeneous_;
};

/// cs: var * I + cs * J.
class CompoundSymmetry final : public Structure {
 public:
  explicit CompoundSymmetry(Positions positions)
      : Structure(std::move(positions), exchangeable_traits()) {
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

 private:
  static Traits exchangeable_traits() {
    Traits traits = linear_traits();
    traits.exchangeable = true;
    return traits;
  }
};

/// toep: a covariance for each lag.
class Toeplitz final : public Structure {
 public:
  explicit Toeplitz(Positions positions)
      : Structure(std::move(positions), linear_traits(true)), lags_(lags()) {
    require_pair("toep");
    add_variances(false);
    for (Index k = 1; k < length(lags_); ++k) {
      add({"cov(lag" + std::to_string(lags_[k]) + ")", Parameter::Kind::covariance});
    }
  }
  void element(const double* theta, Index a, Index b, Element& out) const override {
    if (in_bands(a, b)) out.plus().times(plain(theta, rank_of_lag(lags_, lag(a, b))));
  }
  Vector start(const Guess& guess) const override {
    Vector theta = Vector::Constant(length(lags_), guess.variances.mean());
    for (Index k = 1; k < length(lags_); ++k) theta[k] *= guess_at_lag(guess, lags_[k]);
    return theta;
  }

 private:
  std::vector<Index> lags_;
};

/// un: every element within the bands is a parameter.
class Unstructured final : public Structure {
 public:
  explicit Unstructured(const Positions& positions) : Structure(positions, traits_of(positions)) {
    if (positions.bands > 0) require_whole_steps();
    for (Index a = 0; a < size(); ++a) {
      for (Index b = 0; b < a; ++b) {
        if (!in_bands(a, b)) continue;
        add({"cov({0},{1})", Parameter::Kind::covariance, -kInfinity, kInfinity,
             Parameter::Scale::linear, b, a});
      }
      diagonal_.push_back(
          add({"var({0})", Parameter::Kind::variance, 0, kInfinity, Parameter::Scale::linear, a}));
    }
  }
  void element(const double* theta, Index a, Index b, Element& out) const override {
    if (in_bands(a, b)) out.plus().times(plain(theta, diagonal_[a] - (a - b)));
  }
  Vector start(const Guess& guess) const override {
    Vector theta(length(parameters()));
    for (Index a = 0; a < size(); ++a) {
      theta[diagonal_[a]] = guess.variances[a];
      for (Index b = a - 1; b >= 0 && in_bands(a, b); --b) {
        const double scale = std::sqrt(guess.variances[a]) * std::sqrt(guess.variances[b]);
        theta[diagonal_[a] - (a - b)] =
            scale * guess_at_lag(guess, positions_.bands > 0 ? lag(a, b) : a - b);
      }
    }
    return theta;
  }

 private:
  static Traits traits_of(const Positions& positions) {
    const Matrix& steps = positions.coordinates;
    const double longest_lag = steps.size() == 0 ? static_cast<double>(positions.size - 1)
                                                 : steps.maxCoeff() - steps.minCoeff();
    const bool banded = positions.bands > 0 && static_cast<double>(positions.bands) <= longest_lag;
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
