#pragma once

#include <memory>

#include "kronmix/design.h"
#include "kronmix/error.h"

namespace kronmix {

/// The method for degrees of freedom. Kenward and Roger's also adjusts standard errors and F.
enum class Df { satterthwaite, kenward_roger, kenward_roger_linear, asymptotic };

struct Estimate {
  double value, se, df;
};

struct FTest {
  double f, num_df, den_df;
};

/// A covariance parameter.
struct Parameter {
  int term;          ///< Its place in `Design::random`, or -1 for the residual.
  int group;         ///< Of the residual.
  int factor;        ///< Of the residual's product.
  std::string name;  ///< Such as "var", "rho" or "cov(0,1)", with positions counted from 0.
  double value;
  double se;  ///< NaN if held, on a bound, or where the data cannot identify the parameter.
};

/// The estimates for one response. Copies are cheap, and any threads may share a Fit.
class KRONMIX_VISIBLE Fit {
 public:
  Fit(const Fit&) = default;  // and so no move, which would leave an empty Fit behind
  Fit& operator=(const Fit&) = default;

  /// Whether the search reached an optimum. If not, do not rely on the estimates.
  bool converged() const;
  /// Why the search ended, in words.
  std::string stop_reason() const;
  /// How many starting points the search tried. 0 for moment estimates.
  int starts() const;
  /// Whether the search has reason to think that a better optimum may exist: it wanted more than
  /// `max_starts`, or a start that ended at no optimum passed a lower deviance.
  bool may_not_be_best() const;
  /// Whether the optimum is on the boundary, as with a variance of 0.
  bool singular() const;
  /// The solver that ran.
  std::string solver() const;
  /// -2 log (restricted) likelihood, with its constant.
  double deviance() const;

  /// One for each column of X.
  std::vector<Estimate> coefficients(Df df = Df::satterthwaite) const;
  /// The sum of the coefficients, each times its weight.
  Estimate estimate(const std::vector<double>& weights, Df df = Df::satterthwaite) const;
  /// Tests that all of these linearly independent sums are 0.
  FTest test(const std::vector<std::vector<double>>& weights, Df df = Df::satterthwaite) const;

  /// Those of each random term, and then the residual's, group by group.
  std::vector<Parameter> parameters() const;
  /// The predicted effects of one random term: for each level, each covariate's.
  std::vector<double> random_effects(int term) const;

  /// Fits another response with the same options, without analysing the design again.
  Fit refit(const Column& response) const;

 private:
  friend class Model;
  struct State;
  explicit Fit(std::shared_ptr<State> state);

  std::shared_ptr<State> state_;
};

}  // namespace kronmix
