#include "covariance/factor_analytic.h"

#include <algorithm>
#include <cmath>

#include "kronmix/error.h"

namespace kronmix::engine {

FactorAnalytic::FactorAnalytic(Positions positions, bool has_specific)
    : Structure(std::move(positions), traits_of(has_specific)), has_specific_(has_specific) {
  const char* name = has_specific ? "fa" : "rr";
  require_pair(name);
  const Index most = has_specific ? size() - 1 : size();
  if (rank() < 1 || rank() > most) {
    throw ModelError(std::string(name) + " over " + std::to_string(size()) +
                     " levels needs a rank= from 1 to " + std::to_string(most) + ".");
  }
  for (Index k = 0; k < rank(); ++k) {
    first_loadings_.push_back(length(parameters()));
    for (Index a = k; a < size(); ++a) {
      add({"loading" + std::to_string(k + 1) + "({0})", Parameter::Kind::loading, -kInfinity,
           kInfinity, Parameter::Scale::linear, a});
    }
  }
  for (Index a = 0; a < size() && has_specific; ++a)
    add({"specific({0})", Parameter::Kind::variance, 0, kInfinity, Parameter::Scale::linear, a});
}

void FactorAnalytic::element(const double* theta, Index a, Index b, Element& out) const {
  for (Index k = 0; k < std::min(rank(), b + 1); ++k) {
    if (a == b) {
      out.plus().times(power(theta, loading(a, k), 2));
    } else {
      out.plus().times(plain(theta, loading(a, k))).times(plain(theta, loading(b, k)));
    }
  }
  if (a == b && has_specific_) out.plus().times(plain(theta, length(parameters()) - size() + a));
}

/// The first factor is what all positions share. The others are smaller waves across them, since at
/// 0 a factor would have no gradient.
Vector FactorAnalytic::start(const Guess& guess) const {
  constexpr double kPi = 3.141592653589793, kWave = 0.3;
  const double shared = has_specific_ ? std::clamp(std::abs(guess.correlation), 0.1, 0.9) : 1;
  Vector theta(length(parameters()));
  for (Index a = 0; a < size(); ++a) {
    const double sd = std::sqrt(guess.variances[a]);
    const double place = (static_cast<double>(a) + 0.25) / static_cast<double>(size());
    const double sign = guess.correlation < 0 && a % 2 == 1 ? -1 : 1;
    theta[loading(a, 0)] = sign * sd * std::sqrt(shared);
    for (Index k = 1; k < std::min(rank(), a + 1); ++k)
      theta[loading(a, k)] = kWave * sd * std::cos(kPi * static_cast<double>(k) * place);
  }
  if (has_specific_) theta.tail(size()) = (1 - shared) * guess.variances;
  return theta;
}

}  // namespace kronmix::engine
