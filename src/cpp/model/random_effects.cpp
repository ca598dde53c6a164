#include "model/random_effects.h"

#include "design/random_matrix.h"
#include "inference/prediction.h"
#include "kronmix/error.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

struct Predictions {
  Vector estimates, variances, adjusted;
  Matrix slopes;  ///< A column for each direction.
};

/// The sum of W_ij times the second derivatives of the variances. Central differences, a thousandth
/// of a standard error wide, give this second-order correction to about six digits.
Vector second_differences(Fit& fit, const Functions& functions, const Vector& variances) {
  Likelihood moved(fit.design(), std::make_unique<GuardedSolver>(fit.design()), true);
  moved.set_response(fit.likelihood().response());
  Vector sum = Vector::Zero(variances.size());
  for (const auto& direction : fit.uncertainty().root.colwise()) {
    const auto variances_at = [&](double step) {
      if (!moved.evaluate(fit.likelihood().theta() + step * direction)) return Vector();
      Equations there(moved, fit.equations().interior());
      return Vector(PredictionErrors(there, moved.gls(), functions).variances());
    };
    for (double step = 1e-3;; step /= 4) {
      if (step < 1e-5) {
        throw ModelError(
            "the fit is too near a boundary for a Kenward-Roger adjustment of the "
            "random effects. Use df=\"satterthwaite\".");
      }
      const Vector ahead = variances_at(step), behind = variances_at(-step);
      if (ahead.size() < sum.size() || behind.size() < sum.size()) continue;
      sum += (ahead + behind - 2 * variances) / (step * step);
      break;
    }
  }
  return sum;
}

Predictions predictions(Fit& fit, const Sparse& given, DfMethod method) {
  const FixedDesign& x = fit.design().fixed();
  const Sparse map = effect_map(fit.design());
  require(given.rows() == x.columns() + map.cols() && values_of(given).allFinite(),
          "a function needs a finite weight for each fixed and random effect");
  require_memory(5 * static_cast<double>(given.cols() * x.rank()), "so many predictions",
                 "Ask for them in parts.");
  const Sparse fixed = given.topRows(x.columns());
  const Functions functions{times_sparse(x.basis().transpose(), fixed),
                            sparse_product(map, given.bottomRows(map.cols()))};

  Equations& equations = fit.equations();
  const Gls& gls = fit.likelihood().gls();
  const PredictionErrors errors(equations, gls, functions);
  Predictions out;
  out.estimates = (times_sparse(fit.likelihood().coefficients().transpose(), fixed) +
                   times_sparse(equations.random_effects(), functions.random))
                      .transpose();
  out.adjusted = out.variances = errors.variances();
  if (method == DfMethod::none) return out;

  const Matrix& directions = fit.uncertainty().root;
  out.slopes.resize(given.cols(), directions.cols());
  for (Index k = 0; k < directions.cols(); ++k) {
    out.slopes.col(k) = errors.slopes(Direction::along(directions.col(k)), fit.phi_slopes()[k]);
  }
  if (!adjusts_covariance(method)) return out;
  // Those second derivatives are the structures' curvature, less twice the inflation.
  out.adjusted -= second_differences(fit, functions, out.variances);
  if (!fit.design().linear()) {
    out.adjusted +=
        (method == DfMethod::kenward_roger ? 0.5 : 1) *
        errors.slopes(Direction::curving(square(directions)), fit.adjustment().curvature);
  }
  return out;
}

/// For a term whose variance is 0, the equations' stand-in leaves a trace that must not show.
Sparse without_vanished_terms(const Fit& fit, Sparse functions) {
  Vector keep = Vector::Ones(functions.rows());
  Index first = fit.design().fixed().columns();
  for (Index k = 0; k < length(fit.design().terms()); ++k) {
    const Term& term = fit.design().terms()[k];
    const Index count = term.n_levels * term.width();
    const Vector variances = fit.model().random_covariance(fit.boundary().shown, k).diagonal();
    for (Index e = 0; e < count && first + e < keep.size(); ++e)
      keep[first + e] = variances[e % term.width()] != 0;
    first += count;
  }
  functions.prune([&](Index row, Index, double) { return keep[row] != 0; });
  return functions;
}

}  // namespace

Vector random_effects(Fit& fit) {
  const Sparse map = effect_map(fit.design());
  const Index first = fit.design().fixed().columns();
  std::vector<Triplet> units;
  for (Index e = 0; e < map.cols(); ++e) units.emplace_back(first + e, e, 1);
  const Sparse each =
      without_vanished_terms(fit, from_triplets(first + map.cols(), map.cols(), units));
  const Matrix effects = times_sparse(fit.equations().random_effects(), map);
  return times_sparse(effects, each.bottomRows(map.cols())).transpose();
}

Estimates predict(Fit& fit, const Sparse& functions, DfMethod method) {
  const Predictions found = predictions(fit, without_vanished_terms(fit, functions), method);
  const Vector squared_slopes = found.slopes.cols() > 0 ? row_dots(found.slopes, found.slopes)
                                                        : Vector::Zero(functions.cols());
  return {found.estimates, found.adjusted.cwiseSqrt(),
          satterthwaite_df(found.variances, squared_slopes)};
}

FTest test_predictions(Fit& fit, const Sparse& functions, const VectorView& rhs, DfMethod method) {
  const Index q = functions.cols();
  require(rhs.size() == q, "each function needs a hypothesized value");
  // The variances of the sums of each two functions give their covariances.
  std::vector<Triplet> sums;
  for (Index a = 0, pair = 0; a < q; ++a) {
    for (Index b = 0; b <= a; ++b, ++pair) {
      sums.emplace_back(a, pair, 1);
      if (b < a) sums.emplace_back(b, pair, 1);
    }
  }
  const Sparse paired = sparse_product(without_vanished_terms(fit, functions),
                                       from_triplets(q, q * (q + 1) / 2, sums));
  const Predictions found = predictions(fit, paired, method);
  const auto covariance_of = [&](const Vector& variances) {
    const Matrix of_sums = unpack(variances.data(), q);
    Matrix covariance = (of_sums - of_sums.diagonal().replicate(1, q) -
                         of_sums.diagonal().transpose().replicate(q, 1)) /
                        2;
    covariance.diagonal() = of_sums.diagonal();
    return covariance;
  };
  Joint joint{unpack(found.estimates.data(), q).diagonal() - rhs,
              covariance_of(found.variances),
              covariance_of(found.adjusted),
              {}};
  for (const auto& slope : found.slopes.colwise()) joint.slopes.push_back(covariance_of(slope));
  return f_test(joint, method);
}

}  // namespace kronmix::engine
