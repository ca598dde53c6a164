#include "covariance/spatial.h"

#include <numeric>

namespace kronmix::engine {
namespace {

// The search runs from "the nearest pair is independent" to "the farthest pair is as one".
constexpr double kIndependent = 20, kAsOne = 1e-9;
/// Over a smaller share of the extent, a correlation would be too near 1 to keep its digits.
constexpr double kShortestStep = 1e-6;

}  // namespace

Spatial::Spatial(const Positions& positions, Decay decay)
    : Correlated("a spatial structure", positions, false, traits_of(positions, decay)),
      decay_(decay) {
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
  traits.markov = decay != Decay::gaussian && positions.coordinates.cols() <= 1;
  return traits;
}

void Spatial::correlate(const double* theta, Index a, Index b, Element& out) const {
  if (decay_ == Decay::power) {
    out.times(power(theta, first_, distance(a, b) / step_));
    return;
  }
  const double range = theta[first_], ratio = distance(a, b) / range;
  const double order = decay_ == Decay::gaussian ? 2 : 1;
  const double exponent = decay_ == Decay::gaussian ? ratio * ratio : ratio;
  // Anything smaller would go on to make subnormal numbers, which are very slow.
  const double value = exponent > 150 ? 0 : std::exp(-exponent);
  const double derivative = value * order * exponent / range;
  out.times({first_, value, derivative, derivative * (order * exponent - order - 1) / range});
}

double Spatial::start_of(const Guess& guess, Index) const {
  // A range cannot be negative, so a negative guess stands for a weak correlation.
  const double correlation = guess.correlation > 0 ? guess.correlation : 0.02;
  return parameter_for(guess.distance, -std::log(std::max(correlation, 0.02)));
}

double Spatial::parameter_for(double distance, double exponent) const {
  if (decay_ == Decay::power) return std::exp(-exponent * step_ / distance);
  return distance / (decay_ == Decay::gaussian ? std::sqrt(exponent) : exponent);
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
