#include "estimation/newton.h"

#include <algorithm>

#include "estimation/em.h"
#include "estimation/step.h"

namespace kronmix::engine {
namespace {

// Decrements. The distance to the optimum, in standard errors, is about the root of half of one.
constexpr double kArrived = 1e-15;  ///< No step is needed.
constexpr double kTolerance =
    1e-12;                       ///< What the decrement must be expected to be after the last step.
constexpr double kClose = 1e-6;  ///< Near enough to trust that forecast, or to blame rounding.
constexpr double kNear = 1;      ///< The Hessian is a better guide than the information.

constexpr const char* kConverged = "the Newton decrement fell below its tolerance";

class Descent {
 public:
  Descent(Likelihood& likelihood, const Space& space, const Options& options, const Outcome* known)
      : likelihood_(likelihood),
        space_(space),
        options_(options),
        known_(known),
        algorithm_(options.method == Method::iminque ? Algorithm::scoring : options.algorithm),
        exact_(algorithm_ == Algorithm::newton || algorithm_ == Algorithm::scoring) {}

  Outcome run() {
    record("start");
    while (out_.reason.empty()) iterate();
    likelihood_.evaluate(out_.theta());
    return std::move(out_);
  }

 private:
  Index steps() const { return length(out_.history) - 1; }

  void record(const char* kind) {
    out_.history.push_back({kind, likelihood_.deviance(), std::nan(""), likelihood_.theta()});
  }

  void stop(bool converged, std::string reason) {
    out_.converged = converged;
    out_.reason = std::move(reason);
  }

  void iterate() {
    const Derivatives& derivatives = likelihood_.derivatives(exact_);
    const LocalModel model(space_, likelihood_, derivatives);
    const bool by_average = !derivatives.exact || (algorithm_ == Algorithm::average && !exact_);
    std::optional<Step> step =
        model.scoring_step(by_average ? average_information(derivatives) : derivatives.expected);
    if (!step) return stop(false, "V became too nearly singular to go on");
    out_.well_determined = step->well_determined();
    if (by_average && !out_.well_determined) {
      exact_ = true;  // the average information can be singular where the expected is not
      return;
    }
    const double decrement = out_.history.back().decrement = step->decrement;
    if (decrement <= kArrived) return finish(model, derivatives);
    if (known_ && is_bound_for_known(model, derivatives, *step)) return stop(false, "a repeat");
    if (steps() >= options_.max_iterations) {
      return stop(decrement <= kTolerance,
                  "the limit of " + std::to_string(steps()) + " iterations was reached");
    }
    if (algorithm_ == Algorithm::em) return step_by_em(model);
    if (algorithm_ == Algorithm::automatic && steps() >= 2 && (rate() > 0.1 || steps() >= 8))
      exact_ = true;

    if (!derivatives.exact) return step_without_hessian(model, *step);
    if (const auto newton = wants_hessian() ? model.newton_step() : std::nullopt) {
      const bool last =
          decrement < kClose && (10 * std::pow(newton->decrement, 2) < kTolerance || rate() > 0.5);
      return take(model, *newton, "newton", last);
    }
    if (decrement < kNear) step->change *= model.damping(*step);
    const bool last = decrement < kClose && decrement * std::min(rate(), 1.0) < kTolerance;
    if (!last || !leave_saddle(model)) take(model, *step, by_average ? "ai" : "scoring", last);
  }

  /// The last decrement over the one before.
  double rate() const {
    return steps() == 0 ? 1 : out_.history.back().decrement / out_.history[steps() - 1].decrement;
  }

  void take(const LocalModel& model, const Step& step, const char* kind, bool last) {
    const double decrement = out_.history.back().decrement;
    if (advance(model, step)) {
      record(kind);
      if (last) stop(true, kConverged);
    } else if (decrement < 100 * kClose) {
      stop(true, "the deviance could fall no further in double precision");
    } else {
      stop(false, "no step lowered the deviance, which may have no minimum");
    }
  }

  /// Where one more gradient is costly, two forecasts of the next decrement can stand in for it:
  /// the last rate of descent, and how nearly the deviance fell by what was predicted.
  void step_without_hessian(const LocalModel& model, const Step& step) {
    const double before = out_.deviance(), by_rate = step.decrement * std::min(rate(), 1.0);
    if (!advance(model, step)) {
      exact_ = true;
      likelihood_.evaluate(out_.theta());
      return;
    }
    record("ai");
    const double by_fall =
        std::pow(step.decrement - 2 * (before - out_.deviance()), 2) / step.decrement;
    const bool both_agree =
        step.decrement < 1e-3 && by_rate < 1000 * kTolerance && by_fall < 100 * kTolerance;
    if (both_agree || (step.decrement < kClose && by_rate < kTolerance)) stop(true, kConverged);
  }

  /// The average information is the expected one times y'P V_i P y / tr(P V_i), were each variance
  /// alone in its stratum. Taking that factor out makes early steps nearly as good as scoring's.
  Matrix average_information(const Derivatives& derivatives) const {
    if (algorithm_ == Algorithm::average) return derivatives.average;
    Vector scale = Vector::Ones(derivatives.gradient.size());
    for (const Component& component : likelihood_.design().components()) {
      if (!component.structure->traits().diagonal) continue;
      for (Index i = component.offset; i < component.offset + component.n_parameters(); ++i) {
        const double squares = derivatives.sums.sandwiches[i].bottomRightCorner(1, 1).value();
        if (squares > 0)
          scale[i] = std::sqrt(std::clamp(1 + derivatives.gradient[i] / squares, 0.01, 100.0));
      }
    }
    return scale.asDiagonal() * derivatives.average * scale.asDiagonal();
  }

  bool wants_hessian() const {
    if (algorithm_ == Algorithm::newton) return true;
    if (algorithm_ == Algorithm::scoring || algorithm_ == Algorithm::average) {
      return steps() >= options_.max_iterations / 2;
    }
    return steps() > 0 && (out_.history.back().decrement < kNear || (steps() > 1 && rate() > 0.1));
  }

  /// At a point with no gradient.
  void finish(const LocalModel& model, const Derivatives& derivatives) {
    const bool may_be_saddle =
        derivatives.exact && steps() < options_.max_iterations && !model.newton_step();
    if (may_be_saddle && leave_saddle(model)) return;
    out_.closed_form = steps() == 0 || (steps() == 1 && out_.history[1].step == "scoring");
    stop(true, kConverged);
  }

  bool leave_saddle(const LocalModel& model) {
    const std::optional<Step> step = model.saddle_step();
    for (double share = 1; step && share > 1e-3; share /= 2) {
      if (likelihood_.evaluate(model.chart().move(share * step->change, step->path)) &&
          likelihood_.deviance() < out_.deviance() - kClose) {
        record("saddle");
        return true;
      }
    }
    return false;
  }

  /// EM crawls near the optimum and never reaches a boundary, so it hands over to Newton's method.
  void step_by_em(const LocalModel& model) {
    if (out_.history.back().decrement > 100 * kClose && steps() < options_.max_iterations * 3 / 4) {
      const auto complete = complete_data_information(likelihood_.design(), likelihood_.theta());
      const std::optional<Step> step = complete ? model.scoring_step(*complete) : std::nullopt;
      if (step && advance(model, *step)) return record("em");
    }
    algorithm_ = Algorithm::automatic;
    likelihood_.evaluate(out_.theta());
  }

  /// Backtracks until the deviance falls.
  bool advance(const LocalModel& model, const Step& step) {
    const double before = out_.deviance();
    // So near the optimum the quadratic model is more accurate than the deviance itself.
    const double allowance = step.decrement < 1e-4 ? kClose + 1e-13 * std::abs(before) : 0;
    for (double share = 1; share > 1e-10; share *= share == 1 ? 0.7 : 0.4) {
      if (likelihood_.evaluate(model.chart().move(share * step.change, step.path)) &&
          likelihood_.deviance() <= before - 1e-3 * share * step.decrement + allowance) {
        return true;
      }
    }
    return false;
  }

  /// Whether the step ends within a fraction of a standard error of the known optimum.
  bool is_bound_for_known(const LocalModel& model, const Derivatives& derivatives,
                          const Step& step) const {
    if (out_.deviance() < known_->deviance() - kClose || out_.deviance() > known_->deviance() + 4)
      return false;
    const Vector gap = model.chart().move(step.change, step.path) - known_->theta();
    return dot(gap, product(derivatives.exact ? derivatives.expected : derivatives.average, gap)) <
           0.1;
  }

  Likelihood& likelihood_;
  const Space& space_;
  const Options& options_;
  const Outcome* known_;
  Algorithm algorithm_;
  bool exact_;  ///< Whether to pay for the exact information even where it is costly.
  Outcome out_;
};

}  // namespace

Outcome descend(Likelihood& likelihood, const Space& space, const Options& options,
                const Outcome* known) {
  return Descent(likelihood, space, options, known).run();
}

}  // namespace kronmix::engine
