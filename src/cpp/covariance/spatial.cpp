#include "covariance/spatial.h"

#include <numeric>

#include "kronmix/error.h"

namespace kronmix::engine {
namespace {

// The search runs from "the nearest pair is independent" to "the farthest pair is as one".
constexpr double kIndependent = 20, kAsOne = 1e-9;
/// Over a smaller share of the extent, a correlation would be too near 1 to keep its digits.
constexpr double kShortestStep = 1e-6;
/// Matern's default smoothness, which is once differentiable; and the range that keeps its digits.
constexpr double kUsualNu = 1.5, kLeastNu = 0.15, kMostNu = 30;

}  // namespace

Spatial::Spatial(const Positions& positions, Decay decay)
    : Correlated("a spatial structure", positions, false, traits_of(positions, decay)),
      decay_(decay) {
  if (positions.nu != 0 && !(positions.nu >= kLeastNu && positions.nu <= kMostNu))
    throw ModelError("matern needs a nu= from 0.15 to 30. For a smoother correlation, use spgau.");
  double extent = 0;
  for (Index a = 1; a < size(); ++a) extent = std::max(extent, 2 * distance(a, 0));
  require(extent > 1e-100 && extent < 1e100, "the coordinates must differ, on a usable scale");
  const double least = std::min(least_distance(), extent);
  step_ = std::max(least, kShortestStep * extent);
  const double lower = parameter_for(least, kIndependent), upper = parameter_for(extent, kAsOne);
  if (decay == Decay::power) {
    // Below 1e-100 the second derivative overflows.
    add({"rho", Parameter::Kind::correlation, std::max(lower, 1e-100), upper,
         Parameter::Scale::log_log, 0, 0, step_});
  } else {
    add({"range", Parameter::Kind::range, lower, upper, Parameter::Scale::log});
  }
}

Structure::Traits Spatial::traits_of(const Positions& positions, Decay decay) {
  Traits traits;
  traits.spatial = true;
  traits.markov =
      (decay == Decay::power || decay == Decay::exponential) && positions.coordinates.cols() <= 1;
  return traits;
}

void Spatial::correlate(const double* theta, Index a, Index b, Element& out) const {
  if (decay_ == Decay::power) {
    out.times(power(theta, first_, distance(a, b) / step_));
    return;
  }
  const double range = theta[first_];
  const Decayed c = decayed(distance(a, b) / range);
  out.times({first_, c.value, -c.first / range, (2 * c.first + c.second) / (range * range)});
}

Decayed Spatial::decayed(double ratio) const {
  switch (decay_) {
    case Decay::gaussian:
      return gaussian_decay(ratio);
    case Decay::spherical:
      return spherical_decay(ratio);
    case Decay::matern:
      return matern_decay(ratio, positions_.nu > 0 ? positions_.nu : kUsualNu);
    default:
      return exponential_decay(ratio);
  }
}

double Spatial::start_of(const Guess& guess, Index) const {
  // A range cannot be negative, so a negative guess stands for a weak correlation.
  const double correlation = guess.correlation > 0 ? guess.correlation : 0.02;
  return parameter_for(guess.distance, -std::log(std::max(correlation, 0.02)));
}

double Spatial::parameter_for(double distance, double exponent) const {
  if (decay_ == Decay::power) return std::exp(-exponent * step_ / distance);
  // Every decay falls as the ratio grows, so bisect on its logarithm.
  double low = -100, high = 10;
  for (int halving = 0; halving < 60; ++halving) {
    const double middle = (low + high) / 2;
    (decayed(std::exp(middle)).value > std::exp(-exponent) ? low : high) = middle;
  }
  return distance / std::exp(high);
}

double Spatial::least_distance() const {
  std::vector<Index> order(size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](Index a, Index b) { return place(a) < place(b); });
  double least = kInfinity;
  for (Index i = 1; i < size(); ++i) {
    for (Index j = i - 1; j >= 0 && place(order[i]) - place(order[j]) < least; --j) {
      const double between = distance(order[i], order[j]);
      if (between > 0) least = std::min(least, between);
    }
  }
  return least;
}

}  // namespace kronmix::engine
