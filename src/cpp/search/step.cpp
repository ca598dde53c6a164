#include "search/step.h"

#include <algorithm>

#include "linalg/cholesky.h"
#include "linalg/spectrum.h"

namespace kronmix::engine {
namespace {

using Path = Chart::Path;
using tolerance::kRidge;

}  // namespace

LocalModel::LocalModel(const Space& space, const Vector& theta, const Derivatives& derivatives)
    : derivatives_(derivatives),
      chart_(space, theta, derivatives.gradient),
      gradient_(inner(chart_.jacobian(), derivatives.gradient)),
      least_information_(inner(chart_.jacobian(), derivatives.least_information).cwiseAbs2()) {}

Vector LocalModel::reference(const Matrix& information_in_chart) const {
  Vector sizes = information_in_chart.diagonal().cwiseAbs().cwiseMax(least_information_);
  for (double& size : sizes) size = size > tolerance::kUnderflow ? size : 1;
  return sizes;
}

Matrix LocalModel::hessian(Path path) const {
  return congruence(chart_.jacobian(), derivatives_.observed) + chart_.curvature(path);
}

std::optional<Step> LocalModel::minimize(const Matrix& hessian, Path path, double ridge) const {
  const Index size = gradient_.size();
  Vector lower, upper;
  chart_.bounds(path, lower, upper);
  const Vector sizes = reference(hessian);
  std::vector<Index> free;
  free.reserve(size);
  for (Index i = 0; i < size; ++i) {
    if (gradient_[i] > 0 ? lower[i] < 0 : upper[i] > 0) free.push_back(i);
  }

  // Go towards the minimum over the free coordinates; hold the first to reach a bound; repeat.
  Step step{Vector::Zero(size), path};
  Vector gradient = gradient_;
  for (bool blocked = true; blocked && !free.empty();) {
    const Index count = length(free);
    Matrix root(count, count);
    Vector toward(count);
    for (Index j = 0; j < count; ++j) {
      for (Index i = j; i < count; ++i) root(i, j) = hessian(free[i], free[j]);
      root(j, j) += ridge * sizes[free[j]];
      toward[j] = -gradient[free[j]];
    }
    if (!cholesky(root)) return {};
    solve_both(root, toward);
    double share = 1;
    Index blocker = -1;
    for (Index i = 0; i < count; ++i) {
      step.least_pivot = std::min(step.least_pivot, root(i, i) * root(i, i) / sizes[free[i]]);
      const double room = (toward[i] < 0 ? lower : upper)[free[i]] - step.change[free[i]];
      if (std::abs(room) < share * std::abs(toward[i])) {
        share = std::abs(room / toward[i]);
        blocker = i;
      }
    }
    for (Index i = 0; i < count; ++i) {
      step.change[free[i]] += share * toward[i];
      gradient += share * toward[i] * hessian.col(free[i]);
    }
    if ((blocked = blocker >= 0)) {
      step.change[free[blocker]] = (toward[blocker] < 0 ? lower : upper)[free[blocker]];
      free.erase(free.begin() + blocker);
    }
  }
  step.decrement = std::max(-step.change.dot(gradient_ + gradient), 0.0);
  if (!step.change.allFinite()) return {};
  return step;
}

template <class Attempt>
std::optional<Step> LocalModel::on_open_path(Attempt attempt) const {
  if (!chart_.on_face()) {
    std::optional<Step> step = attempt(Path::straight);
    if (!step || chart_.straight_path_is_open(step->change)) return step;
  }
  return attempt(Path::curved);
}

std::optional<Step> LocalModel::scoring_step(const Matrix& information) const {
  const Matrix in_chart = congruence(chart_.jacobian(), information);
  return on_open_path([&](Path path) {
    std::optional<Step> found;
    if (path == Path::straight) {
      // Where the ridge is not needed, it would only blur a step that may be exact.
      found = minimize(in_chart, path, 0);
      if (!found || !found->well_determined()) found = minimize(in_chart, path, kRidge);
    } else {
      // Against a face the gradient does not vanish, so the bending counts even at the optimum.
      const Matrix bending = chart_.curvature(path);
      if (chart_.on_face()) found = minimize(in_chart + bending, path, kRidge);
      if (!found)
        found =
            minimize(in_chart + Matrix(bending.diagonal().cwiseMax(0).asDiagonal()), path, kRidge);
    }
    for (double ridge = kRidge; !found && ridge < tolerance::kLargestRidge;) {
      ridge *= tolerance::kRidgeGrowth;
      found = minimize(in_chart, path, ridge);
    }
    return found;
  });
}

std::optional<Step> LocalModel::newton_step() const {
  return on_open_path([&](Path path) { return minimize(hessian(path), path, kRidge); });
}

std::optional<Step> LocalModel::saddle_step() const {
  const std::vector<Index> free = chart_.free();
  if (free.empty()) return {};
  const Matrix whole = hessian(Path::curved);
  const Vector unit = reference(congruence(chart_.jacobian(), derivatives_.expected))(free)
                          .cwiseSqrt()
                          .cwiseInverse();
  const Spectrum spectrum =
      symmetric_spectrum(unit.asDiagonal() * whole(free, free) * unit.asDiagonal());
  if (spectrum.values[0] > tolerance::kSaddle) return {};
  Step step{Vector::Zero(gradient_.size()), Path::curved};
  step.change(free) = unit.cwiseProduct(spectrum.vectors.col(0));
  if (step.change.dot(gradient_) > 0) step.change *= -1;
  return step;
}

Vector LocalModel::distances_to_bounds(const Matrix& information) const {
  Vector distances = Vector::Zero(gradient_.size()), lower, upper;
  const std::vector<Index> free = chart_.free();
  Matrix inverse = congruence(chart_.jacobian(), information)(free, free);
  if (!cholesky(inverse)) return distances;
  invert_from_root(inverse);
  chart_.bounds(Path::curved, lower, upper);
  for (Index i = 0; i < distances.size(); ++i) {
    if (chart_.is_held(i)) distances[i] = kInfinity;
  }
  for (Index j = 0; j < length(free); ++j)
    distances[free[j]] = std::min(-lower[free[j]], upper[free[j]]) / std::sqrt(2 * inverse(j, j));
  return distances;
}

double LocalModel::damping(const Step& step) const {
  const double bend = dot(step.change, product(hessian(step.path), step.change));
  const double fall = -gradient_.dot(step.change);
  return bend > tolerance::kOvershoot * fall && fall > 0 ? fall / bend : 1;
}

}  // namespace kronmix::engine
