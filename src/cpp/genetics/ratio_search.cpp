#include "genetics/ratio_search.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "genetics/chebyshev.h"
#include "linalg/products.h"
#include "support/interrupt.h"

namespace kronmix::engine {
namespace {

// Where a singular D ends the range of lambda. The restricted likelihood has levelled off by then.
// The full one may rise for ever, as it does under any centred kinship, so it stops sooner.
constexpr double kLargestRestrictedRatio = 1e7, kLargestFullRatio = 1e5;
constexpr double kLeastUnexplained = 1e-15;
constexpr Index kBatch = 128;  // markers whose columns stay in the cache between the two products

/// For each position (a row) and marker (a column).
struct Fits {
  Matrix deviance, effect, variance;
};

/// The model without a marker, fitted at each of some positions, and ready to take one.
class Profile {
 public:
  Profile(const RotatedModel& model, bool restricted, const Vector& positions);

  Vector null_deviance() const {
    return log_determinant_.array() + null_df_ * residual_.array().log();
  }
  Fits with(const MatrixView& markers) const;

 private:
  bool restricted_;
  double null_df_, df_;  ///< What divides the residual sum of squares, without and with a marker.
  Matrix weights_;       ///< The diagonal of 1 / V, in a column for each position.
  Matrix projectors_;    ///< For each position, 1 / V times [X y] made orthonormal under 1 / V.
  Vector log_determinant_, residual_;
};

Profile::Profile(const RotatedModel& model, bool restricted, const Vector& positions)
    : restricted_(restricted),
      null_df_(static_cast<double>(model.rows() - (restricted ? model.covariates() : 0))),
      df_(null_df_ - restricted),
      weights_(model.rows(), positions.size()),
      projectors_(model.rows(), positions.size() * model.columns.cols()),
      log_determinant_(positions.size()),
      residual_(positions.size()) {
  const Index width = model.columns.cols();
  Eigen::ArrayXd spread = model.eigenvalues.array() - model.eigenvalues.minCoeff();
  if (spread.maxCoeff() > 0) spread /= spread.maxCoeff();
  for (Index k = 0; k < positions.size(); ++k) {
    weights_.col(k) = (1 + std::expm1(positions[k]) * spread).inverse();
    log_determinant_[k] = -weights_.col(k).array().log().sum();
    const Vector roots = weights_.col(k).cwiseSqrt();
    auto basis = projectors_.middleCols(k * width, width);
    for (Index j = 0; j < width; ++j) {  // modified Gram-Schmidt
      basis.col(j) = roots.cwiseProduct(model.columns.col(j));
      for (Index i = 0; i < j; ++i) basis.col(j) -= basis.col(i).dot(basis.col(j)) * basis.col(i);
      const double squares = basis.col(j).squaredNorm();
      basis.col(j) /= std::sqrt(squares);
      if (j == model.covariates()) {
        residual_[k] = squares;
      } else if (restricted) {
        log_determinant_[k] += std::log(squares);
      }
    }
    basis.array().colwise() *= roots.array();
  }
}

Fits Profile::with(const MatrixView& markers) const {
  const Index positions = weights_.cols(), width = projectors_.cols() / positions;
  const Matrix squares = markers.array().square();
  Matrix information = inner(weights_, squares);
  const Matrix projections = inner(projectors_, markers);
  Matrix score(positions, markers.cols());
  for (Index marker = 0; marker < markers.cols(); ++marker) {
    for (Index k = 0; k < positions; ++k) {
      const double* projection = &projections(k * width, marker);
      for (Index j = 0; j + 1 < width; ++j) information(k, marker) -= projection[j] * projection[j];
      score(k, marker) = projection[width - 1];
    }
  }
  // Now information is x'Px, and score is x'Py over the root of y'Py.
  Matrix unexplained = (1 - score.array().square() / information.array()).max(kLeastUnexplained);
  Fits fits{df_ * unexplained.array().log(), score.array() / information.array(),
            unexplained.array() / information.array()};
  if (restricted_) fits.deviance.array() += information.array().log();
  fits.deviance.array().colwise() +=
      (log_determinant_.array() + df_ * residual_.array().log()).eval();
  fits.effect.array().colwise() *= residual_.array().sqrt().eval();
  fits.variance.array().colwise() *= (residual_.array() / df_).eval();
  poll_interrupt();
  return fits;
}

/// Calls `visit` with each local minimum on the grid that could hide the global one.
template <class Visit>
void for_candidates(const VectorView& deviance, Visit visit) {
  const Index last = deviance.size() - 1;
  const double least = deviance.minCoeff();
  for (Index k = 0; k <= last; ++k) {
    const double left = deviance[std::max<Index>(k - 1, 0)] - deviance[k];
    const double right = deviance[std::min(k + 1, last)] - deviance[k];
    if (std::min(left, right) >= 0 && deviance[k] - std::max(left, right) <= least) visit(k);
  }
}

}  // namespace

RatioSearch::RatioSearch(const RotatedModel& model, bool restricted)
    : model_(model), restricted_(restricted) {
  require(model.covariates() >= 0 && model.rows() >= model.covariates() + 2 &&
              model.eigenvalues.size() == model.rows(),
          "the rotated model has the wrong shape");
  require(model.columns.allFinite() && model.eigenvalues.allFinite() &&
              model.eigenvalues.minCoeff() >= 0 && model.eigenvalues.maxCoeff() < 1e100,
          "the rotated model must be finite, with no negative eigenvalue");
  const double low = model.eigenvalues.minCoeff(), high = model.eigenvalues.maxCoeff();
  const double ratio = restricted ? kLargestRestrictedRatio : kLargestFullRatio;
  const double end =
      low * ratio > 1 ? std::log(high / low) : std::log1p(ratio * high) - std::log1p(ratio * low);
  grid_ = Vector::LinSpaced(std::max<Index>(std::lround(std::ceil(end)), 3) + 1, 0, end);
}

Vector RatioSearch::around(Index point) const {
  const double low = grid_[std::max<Index>(point - 1, 0)];
  const double high = grid_[std::min(point + 1, grid_.size() - 1)];
  return low + 0.5 * (high - low) * (1 + chebyshev::nodes().array());
}

NullFit RatioSearch::fit_null() const {
  NullFit best{kInfinity, 0, 0};
  for_candidates(Profile(model_, restricted_, grid_).null_deviance(), [&](Index point) {
    const Vector positions = around(point);
    const chebyshev::Values deviance = Profile(model_, restricted_, positions).null_deviance();
    const chebyshev::Values at = chebyshev::weights(chebyshev::minimum(deviance));
    if (at.dot(deviance) < best.deviance) best = {at.dot(deviance), at.dot(positions), 0};
  });
  const double genetic = std::expm1(best.position);
  const double residual =
      model_.eigenvalues.maxCoeff() - (1 + genetic) * model_.eigenvalues.minCoeff();
  const bool at_end = best.position >= (1 - 1e-12) * grid_[grid_.size() - 1];
  best.heritability = genetic <= 0 ? 0 : at_end ? 1 : genetic / (genetic + residual);
  return best;
}

std::vector<MarkerFit> RatioSearch::fit(const MatrixView& markers) const {
  std::vector<std::vector<Index>> candidates(grid_.size());
  const Profile coarse(model_, restricted_, grid_);
  for (Index first = 0; first < markers.cols(); first += kBatch) {
    const Index count = std::min(kBatch, markers.cols() - first);
    const Matrix deviance = coarse.with(markers.middleCols(first, count)).deviance;
    for (Index k = 0; k < count; ++k) {
      for_candidates(deviance.col(k), [&](Index point) { candidates[point].push_back(first + k); });
    }
  }

  std::vector<MarkerFit> best(markers.cols(), {kInfinity, 0, 0});
  Matrix batch(markers.rows(), kBatch);
  for (Index point = 0; point < grid_.size(); ++point) {
    const std::vector<Index>& chosen = candidates[point];
    if (chosen.empty()) continue;
    const Profile fine(model_, restricted_, around(point));
    for (Index first = 0; first < length(chosen); first += kBatch) {
      const Index count = std::min(kBatch, length(chosen) - first);
      for (Index k = 0; k < count; ++k) batch.col(k) = markers.col(chosen[first + k]);
      const Fits fits = fine.with(batch.leftCols(count));
      for (Index k = 0; k < count; ++k) {
        const chebyshev::Values at = chebyshev::weights(chebyshev::minimum(fits.deviance.col(k)));
        const MarkerFit found{at.dot(fits.deviance.col(k)), at.dot(fits.effect.col(k)),
                              at.dot(fits.variance.col(k))};
        MarkerFit& kept = best[chosen[first + k]];
        if (found.deviance < kept.deviance) kept = found;
      }
    }
  }
  return best;
}

std::vector<MarkerFit> RatioSearch::fit_at(double position, const MatrixView& markers) const {
  const Fits fits = Profile(model_, restricted_, Vector::Constant(1, position)).with(markers);
  std::vector<MarkerFit> found;
  for (Index k = 0; k < markers.cols(); ++k) {
    found.push_back({fits.deviance(0, k), fits.effect(0, k), fits.variance(0, k)});
  }
  return found;
}

}  // namespace kronmix::engine
