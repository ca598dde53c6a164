#pragma once

#include <algorithm>
#include <cmath>

#include "covariance/structure.h"

// Structures of the form  sd_a * sd_b * correlation(a, b).

namespace kronmix::engine {

class Correlated : public Structure {
 public:
  void element(const double* theta, Index a, Index b, Element& out) const final {
    if (!in_bands(a, b)) return;
    out.plus();
    if (heterogeneous_ && a != b) {
      out.times(power(theta, a, 0.5)).times(power(theta, b, 0.5));
    } else {
      out.times(plain(theta, heterogeneous_ ? a : 0));
    }
    if (a != b) correlate(theta, a, b, out);
  }

  Vector start(const Guess& guess) const final {
    Vector theta(length(parameters()));
    theta[0] = guess.variances.mean();
    if (heterogeneous_) theta.head(size()) = guess.variances;
    for (Index i = first_; i < theta.size(); ++i) {
      const Parameter& parameter = parameters()[i];
      theta[i] = std::clamp(start_of(guess, i - first_), parameter.lower, parameter.upper);
    }
    return theta;
  }

 protected:
  Correlated(const char* name, Positions positions, bool heterogeneous, Traits traits)
      : Structure(std::move(positions), traits),
        first_(heterogeneous ? size() : 1),
        heterogeneous_(heterogeneous) {
    require_pair(name);
    add_variances(heterogeneous, heterogeneous ? Parameter::Scale::root : Parameter::Scale::linear);
  }

  /// Multiplies the last term of `out` by the correlation, for a > b.
  virtual void correlate(const double* theta, Index a, Index b, Element& out) const = 0;
  /// The starting value of the correlation's parameter `k`.
  virtual double start_of(const Guess& guess, Index /*k*/) const { return guess.correlation; }

  void add_correlation(std::string name, double lower = -1, Index a = 0, Index b = 0) {
    add({std::move(name), Parameter::Kind::correlation, lower, 1, Parameter::Scale::linear, a, b});
  }
  static Traits ordered_traits() {
    Traits traits;
    traits.ordered = true;
    return traits;
  }
  static Traits stepped_traits(bool markov = false) {
    Traits traits = ordered_traits();
    traits.stepped = true;
    traits.markov = markov;
    return traits;
  }

  const Index first_;  ///< The first parameter of the correlation.

 private:
  bool heterogeneous_;
};

/// csh: rho.
class Equicorrelated final : public Correlated {
 public:
  explicit Equicorrelated(Positions positions) : Correlated("csh", std::move(positions), true, {}) {
    add_correlation("rho", -1 / static_cast<double>(size() - 1));
  }

 private:
  void correlate(const double* theta, Index, Index, Element& out) const override {
    out.times(plain(theta, first_));
  }
  double start_of(const Guess& guess, Index) const override {
    return guess.correlation * (guess.correlation > 0 ? 1 : -parameters().back().lower);
  }
};

/// ar1 and arh1: rho ^ steps.
class Autoregressive final : public Correlated {
 public:
  Autoregressive(Positions positions, bool heterogeneous)
      : Correlated(heterogeneous ? "arh1" : "ar1", std::move(positions), heterogeneous,
                   stepped_traits(!heterogeneous)) {
    require_whole_steps();
    add_correlation("rho");
  }

 private:
  void correlate(const double* theta, Index a, Index b, Element& out) const override {
    out.times(power(theta, first_, distance(a, b)));
  }
};

/// arma11: gamma * rho ^ (steps - 1).
class MovingAverage final : public Correlated {
 public:
  explicit MovingAverage(Positions positions)
      : Correlated("arma11", std::move(positions), false, stepped_traits()) {
    require_whole_steps();
    add_correlation("rho");
    add_correlation("gamma");
  }

 private:
  void correlate(const double* theta, Index a, Index b, Element& out) const override {
    out.times(power(theta, first_, distance(a, b) - 1)).times(plain(theta, first_ + 1));
  }
};

/// toeph: a correlation for each lag.
class ToeplitzCorrelated final : public Correlated {
 public:
  explicit ToeplitzCorrelated(Positions positions)
      : Correlated("toeph", std::move(positions), true, stepped_traits()), lags_(lags()) {
    for (Index k = 1; k < length(lags_); ++k)
      add_correlation("rho(lag" + std::to_string(lags_[k]) + ")");
  }

 private:
  void correlate(const double* theta, Index a, Index b, Element& out) const override {
    out.times(plain(theta, first_ + rank_of_lag(lags_, lag(a, b)) - 1));
  }
  double start_of(const Guess& guess, Index k) const override {
    return guess_at_lag(guess, lags_[k + 1]);
  }
  std::vector<Index> lags_;
};

/// ante1: the product of the correlations between the neighbours from b to a.
class Antedependent final : public Correlated {
 public:
  explicit Antedependent(Positions positions)
      : Correlated("ante1", std::move(positions), true, ordered_traits()) {
    for (Index a = 1; a < size(); ++a) add_correlation("rho({0},{1})", -1, a - 1, a);
  }

 private:
  void correlate(const double* theta, Index a, Index b, Element& out) const override {
    for (Index k = b; k < a; ++k) out.times(plain(theta, first_ + k));
  }
};

}  // namespace kronmix::engine
