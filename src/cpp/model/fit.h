#pragma once

#include "estimation/options.h"
#include "inference/boundary.h"
#include "inference/kenward_roger.h"
#include "inference/uncertainty.h"
#include "model/model.h"

namespace kronmix::engine {

/// The estimates for one response, and what later questions have in common. Each of those parts is
/// computed when it is first needed, so a Fit must not be used by two threads at once.
class Fit {
 public:
  /// Reduces the design for the solver that the options call for. There are no estimates yet.
  Fit(ModelPtr model, Options options);
  /// Another on the same design, reusing that reduction.
  std::unique_ptr<Fit> sibling() const;

  void estimate(const double* response);
  /// Takes up where an earlier `estimate` of this response ended. `parameters` are the natural ones
  /// that it reported.
  void restore(const double* response, Outcome outcome, const Vector& parameters);

  const Model& model() const { return *model_; }
  const Design& design() const { return model_->design(); }
  const Likelihood& likelihood() const { return likelihood_; }
  const Outcome& outcome() const { return *outcome_; }
  const Boundary& boundary() const { return *boundary_; }
  /// Whether negative moment estimates made V indefinite, so that all else takes them as 0.
  bool truncated() const { return likelihood_.theta() != outcome_->theta(); }

  const Uncertainty& uncertainty();
  std::vector<bool> unidentified();
  /// W, for the natural parameters. NaN for those that are on a bound or unidentified.
  Matrix parameter_covariance();

  /// Phi = root * root', over every column of X.
  Matrix phi_root() const;
  /// The derivatives of Phi along the root of W, in the basis where Phi is the identity.
  const std::vector<Matrix>& phi_slopes();
  const KenwardRogerSums& adjustment();
  Equations& equations();

 private:
  Fit(ModelPtr model, Options options, SolverPtr solver);
  void begin(const double* response);
  Outcome maximize();
  void settle(Outcome outcome);

  ModelPtr model_;
  Options options_;
  Likelihood likelihood_;
  std::vector<Guess> guesses_;
  std::optional<Space> space_;
  std::optional<Outcome> outcome_;
  std::optional<Boundary> boundary_;
  std::optional<Uncertainty> uncertainty_;
  std::optional<std::vector<Matrix>> phi_slopes_;
  std::optional<Equations> equations_;
  std::optional<KenwardRogerSums> adjustment_;
};

}  // namespace kronmix::engine
