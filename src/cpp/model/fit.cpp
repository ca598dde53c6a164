#include "model/fit.h"

#include "estimation/parameter_space.h"
#include "kronmix/error.h"
#include "linalg/cholesky.h"
#include "moments/estimators.h"
#include "solvers/choose.h"

namespace kronmix::engine {
namespace {

Options completed(const Design& design, Options options) {
  require(options.search.max_iterations >= 0, "max_iterations cannot be negative");
  require(options.search.max_starts >= 1, "max_starts must be 1 or more");
  if (options.method == Method::iminque) options.search.algorithm = Algorithm::scoring;
  if (options.by_moments() || options.method == Method::iminque) {
    require_variance_components(design, options.method);
    if (options.start.size() == 0) options.start = default_prior(design);
  }
  return options;
}

}  // namespace

Fit::Fit(ModelPtr model, Options options, SolverPtr solver)
    : model_(std::move(model)),
      options_(completed(design(), std::move(options))),
      likelihood_(design(), solver ? std::move(solver) : choose_solver(design(), options_.solver),
                  options_.restricted()) {}

Fit::Fit(ModelPtr model, Options options) : Fit(std::move(model), std::move(options), nullptr) {}

std::unique_ptr<Fit> Fit::sibling() const {
  return std::unique_ptr<Fit>(new Fit(model_, options_, likelihood_.solver().clone()));
}

void Fit::begin(const double* response) {
  outcome_.reset();
  uncertainty_.reset();
  phi_slopes_.reset();
  equations_.reset();
  adjustment_.reset();
  likelihood_.set_response(design().fixed().regress(response));
  guesses_ = model_->starts().guesses(likelihood_.response());
  // Moment estimates have no bounds at all.
  space_ = parameter_space(
      design(), model_->starts().first(guesses_), options_.bounded && !options_.by_moments(),
      options_.by_moments() ? -kInfinity : likelihood_.solver().profile().least_residual);
}

void Fit::estimate(const double* response) {
  begin(response);
  settle(options_.by_moments() ? estimate_by_moments(likelihood_, options_) : maximize());
}

Outcome Fit::maximize() {
  if (options_.start.size() > 0) {
    auto found =
        search_from(likelihood_, *space_, design().from_natural(options_.start), options_.search);
    if (found) return std::move(*found);
    throw ModelError("the starting values or the prior do not give a positive definite V.");
  }
  const Solver::Profile profile = likelihood_.solver().profile();
  const Vector moments = profile.costly_pairs ? likelihood_.solver().rough_variances() : Vector();
  auto found =
      search(likelihood_, *space_, model_->starts().landscape(guesses_, moments), options_.search);
  if (!found) {
    throw ModelError(
        "no starting values give a positive definite V. If coordinates nearly "
        "coincide, merge them; otherwise rescale very large or very small columns.");
  }
  if (found->closed_form && profile.balanced) {
    found->history.erase(found->history.begin(), found->history.end() - 1);
    found->history[0].step = "start";
    found->reason = kInClosedForm;
  }
  return std::move(*found);
}

void Fit::restore(const double* response, Outcome outcome, const Vector& parameters) {
  require(!outcome.history.empty(), "a stored fit needs its history");
  begin(response);
  // The working theta has more digits, where covariates are far from 0, but only the natural one
  // means the same in every release.
  Vector& theta = outcome.history.back().theta;
  const Vector natural = space_->clamp(design().from_natural(parameters));
  const bool same = theta.size() == natural.size() &&
                    ((Boundary(design(), *space_, theta).parameters - parameters).array().abs() <=
                     1e-10 * parameters.array().abs())
                        .all();
  if (!same) theta = natural;
  settle(std::move(outcome));
}

void Fit::settle(Outcome outcome) {
  Vector usable = outcome.theta();
  if (options_.by_moments() && !likelihood_.evaluate(usable)) usable = without_negatives(usable);
  if (!likelihood_.evaluate(usable))
    throw ModelError("these parameters do not give a positive definite V.");
  outcome.history.back().deviance = likelihood_.deviance();
  boundary_.emplace(design(), *space_, outcome.theta());
  outcome_ = std::move(outcome);
}

const Uncertainty& Fit::uncertainty() {
  if (uncertainty_) return *uncertainty_;
  if (!options_.by_moments()) {
    return uncertainty_.emplace(
        from_information(likelihood_, *space_, options_.observed_information));
  }
  Matrix covariance = moment_covariance(likelihood_, options_, outcome_->theta());
  // With an indefinite V that formula need not give a covariance matrix.
  if (Matrix root = covariance; truncated() && !cholesky(root)) {
    covariance = moment_covariance(likelihood_, options_, likelihood_.theta());
  }
  uncertainty_ = from_covariance(covariance);
  return *uncertainty_;
}

std::vector<bool> Fit::unidentified() {
  // The exact information can cost more than the whole search, and is not asked for in vain.
  const bool surely_none = outcome_->regular && !uncertainty_;
  return surely_none ? std::vector<bool>(boundary_->on_bound.size()) : uncertainty().unidentified;
}

Matrix Fit::parameter_covariance() {
  Matrix covariance = square(design().natural_changes(outcome_->theta(), uncertainty().root));
  for (Index i = 0; i < covariance.rows(); ++i) {
    if (!boundary_->on_bound[i] && !uncertainty().unidentified[i]) continue;
    covariance.row(i).setConstant(std::nan(""));
    covariance.col(i).setConstant(std::nan(""));
  }
  return covariance;
}

Matrix Fit::phi_root() const {
  const Index p = design().fixed().rank();
  return product(design().fixed().basis(), likelihood_.gls().root.topLeftCorner(p, p));
}

const std::vector<Matrix>& Fit::phi_slopes() {
  if (!phi_slopes_) {
    const Matrix& directions = uncertainty().root;
    const auto& sandwiches = likelihood_.sums().sandwiches;
    const Index p = design().fixed().rank();
    std::vector<Matrix> slopes(directions.cols(), Matrix::Zero(p, p));
    for (Index k = 0; k < directions.cols(); ++k) {
      for (Index i = 0; i < directions.rows(); ++i)
        slopes[k] += directions(i, k) * sandwiches[i].topLeftCorner(p, p);
    }
    phi_slopes_ = std::move(slopes);
  }
  return *phi_slopes_;
}

const KenwardRogerSums& Fit::adjustment() {
  if (!adjustment_)
    adjustment_ = kenward_roger_sums(likelihood_, equations(), uncertainty().root, phi_slopes());
  return *adjustment_;
}

Equations& Fit::equations() {
  if (!equations_) equations_.emplace(likelihood_, model_->starts().first(guesses_));
  return *equations_;
}

}  // namespace kronmix::engine
