#include "covariance/structure.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "kronmix/error.h"

namespace kronmix::engine {

Structure::Structure(Positions positions, Traits traits)
    : positions_(std::move(positions)), traits_(traits) {
  const Matrix& coordinates = positions_.coordinates;
  require(size() >= 1 && size() <= INT32_MAX, "a structure needs at least one position");
  require(positions_.bands >= 0, "bands cannot be negative");
  require(coordinates.size() == 0 || (coordinates.rows() == size() && coordinates.allFinite()),
          "a structure needs finite coordinates for each of its positions");
}

double Structure::distance(Index a, Index b) const {
  const Matrix& coordinates = positions_.coordinates;
  if (coordinates.cols() <= 1) return std::abs(place(a) - place(b));
  return (coordinates.row(a) - coordinates.row(b)).norm();
}

double Structure::place(Index a) const {
  return positions_.coordinates.size() == 0 ? static_cast<double>(a) : positions_.coordinates(a, 0);
}

Index Structure::add(Parameter parameter) {
  if (length(parameters_) == kMaxParameters) {
    throw LimitError("this structure over " + std::to_string(size()) + " levels has more than " +
                     std::to_string(kMaxParameters) +
                     " parameters, which is the limit. Choose one with fewer, such as ar1 or cs.");
  }
  parameters_.push_back(std::move(parameter));
  return length(parameters_) - 1;
}

void Structure::add_variances(bool heterogeneous, Parameter::Scale scale) {
  for (Index a = 0; a < (heterogeneous ? size() : 1); ++a) {
    add({heterogeneous ? "var({0})" : "var", Parameter::Kind::variance, 0, kInfinity, scale, a});
  }
}

void Structure::require_pair(const char* name) const {
  if (size() < 2) {
    throw ModelError(std::string(name) +
                     " needs at least 2 levels to correlate, and has 1. Use vc for one variance.");
  }
}

void Structure::require_whole_steps() const {
  require(positions_.coordinates.cols() <= 1, "steps have one coordinate");
  for (Index a = 1; a < positions_.coordinates.size(); ++a) {
    const double step = place(a) - place(a - 1);
    require(step >= 1 && step == std::round(step), "steps must be increasing whole numbers");
  }
}

std::vector<Index> Structure::lags() const {
  require_whole_steps();
  std::set<Index> found;
  // More lags than kMaxParameters are refused, so there is no need to find them all.
  for (Index a = 0; a < size() && found.size() <= static_cast<size_t>(kMaxParameters); ++a) {
    for (Index b = a; b >= 0 && in_bands(a, b); --b) found.insert(lag(a, b));
  }
  return {found.begin(), found.end()};
}

double Structure::guess_at_lag(const Guess& guess, Index lag) const {
  if (!in_bands(size() - 1, 0)) return lag == 1 ? std::clamp(guess.correlation, -0.45, 0.45) : 0;
  return std::pow(guess.correlation, static_cast<double>(lag));
}

Jet power(const double* theta, Index i, double exponent) {
  const double base = theta[i];
  if (exponent == 0) return {i, 1, 0, 0};
  if (exponent == 1) return plain(theta, i);
  if (base == 0) return {i, 0, 0, exponent == 2 ? 2.0 : 0.0};
  const double value = exponent == 0.5 ? std::sqrt(base) : std::pow(base, exponent);
  const double derivative = exponent * value / base;
  return {i, value, derivative, (exponent - 1) * derivative / base};
}

}  // namespace kronmix::engine
