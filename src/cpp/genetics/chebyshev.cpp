#include "genetics/chebyshev.h"

#include <algorithm>
#include <cmath>

namespace kronmix::engine::chebyshev {
namespace {

using Square = Eigen::Matrix<double, kNodes, kNodes>;

double barycentric(Index node) {
  return (node % 2 ? -1.0 : 1.0) * (node == 0 || node == kNodes - 1 ? 0.5 : 1.0);
}

/// Maps values at the nodes to the interpolant's slopes there.
const Square& differentiation() {
  static const Square matrix = [] {
    Square slopes = Square::Zero();
    for (Index i = 0; i < kNodes; ++i) {
      for (Index j = 0; j < kNodes; ++j) {
        if (i != j) slopes(i, j) = barycentric(j) / barycentric(i) / (nodes()[i] - nodes()[j]);
      }
      slopes(i, i) = -slopes.row(i).sum();
    }
    return slopes;
  }();
  return matrix;
}

}  // namespace

const Values& nodes() {
  static const Values points = Values::NullaryExpr(
      [](Index k) { return -std::cos(std::acos(-1.0) * static_cast<double>(k) / (kNodes - 1)); });
  return points;
}

Values weights(double x) {
  static const Values numerators = Values::NullaryExpr([](Index k) { return barycentric(k); });
  const Values gaps = x - nodes().array();
  for (Index k = 0; k < kNodes; ++k) {
    if (gaps[k] == 0) return Values::Unit(k);
  }
  const Values terms = numerators.cwiseQuotient(gaps);
  return terms / terms.sum();
}

double minimum(const Values& values) {
  Index least = 0;
  const Values raised = values.array() - values.minCoeff(&least);
  const Values slopes = differentiation().lazyProduct(raised);
  const Values curvatures = differentiation().lazyProduct(slopes);
  double low = nodes()[std::max<Index>(least - 1, 0)];
  double high = nodes()[std::min(least + 1, kNodes - 1)];
  double x = nodes()[least];
  for (int step = 0; step < 60; ++step) {  // Newton's method, or bisection where it strays
    const Values at = weights(x);
    const double slope = at.dot(slopes), curvature = at.dot(curvatures);
    (slope > 0 ? high : low) = x;
    const double newton = x - slope / curvature;
    const bool trusted = curvature > 0 && newton >= low && newton <= high;
    const double moved = std::abs(newton - x);
    x = trusted ? newton : 0.5 * (low + high);
    if ((trusted && moved < 1e-6) || high - low < 1e-12) break;
  }
  return x;
}

}  // namespace kronmix::engine::chebyshev
