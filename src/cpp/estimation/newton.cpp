#include "estimation/newton.h"

#include "estimation/em.h"
#include "estimation/step.h"

namespace kronmix::engine {
namespace {

// Decrements. The distance to the optimum, in standard errors, is about the root of half of one.
constexpr double kArrived = 1e-17;  ///< No step is needed.
constexpr double kTolerance =
    1e-12;                       ///< What the decrement must be expected to be after the last step.
constexpr double kClose = 1e-6;  ///< Near enough to trust that forecast, or to blame rounding.
constexpr double kNear = 1;      ///< The Hessian is a better guide than the information.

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
    std::optional<Step> scoring =
        model.scoring_step(by_average ? derivatives.average : derivatives.expected);
    if (!scoring) return stop(false, "V became too nearly singular to go on");
    Step step = std::move(*scoring);
    const char* kind = by_average ? "ai" : "scoring";
    out_.well_determined = step.least_pivot > 1e-7;
    if (by_average && !out_.well_determined) {
      exact_ = true;  // the average information can be singular where the expected is not
      return;
    }
    const double decrement = out_.history.back().decrement = step.decrement;
    const double rate = steps() == 0 ? 0 : decrement / out_.history[steps() - 1].decrement;

    if (decrement <= kArrived) {
      out_.closed_form = steps() == 0 || (steps() == 1 && out_.history[1].step == "scoring");
      return finish(model, derivatives);
    }
    if (known_ && is_bound_for_known(model, derivatives, step)) return stop(false, "a repeat");
    if (steps() >= options_.max_iterations) {
      return stop(decrement <= kTolerance,
                  "the limit of " + std::to_string(steps()) + " iterations was reached");
    }
    if (algorithm_ == Algorithm::em && try_em(model, decrement)) return;

    double next_decrement = decrement * (steps() == 0 ? 1 : std::min(rate, 1.0));
    if (derivatives.exact && wants_hessian(decrement, rate)) {
      if (std::optional<Step> newton = model.newton_step()) {
        step = std::move(*newton);
        kind = "newton";
        next_decrement = 10 * step.decrement * std::min(step.decrement, 0.1);
      }
    }
    if (derivatives.exact && kind[0] != 'n' && decrement < kNear)
      step.change *= model.damping(step);
    if (algorithm_ == Algorithm::automatic && steps() >= 2 && (rate > 0.1 || steps() >= 8))
      exact_ = true;

    const bool stalled = rate > 0.5 && (kind[0] == 'n' || decrement < kTolerance);
    const bool last = decrement < kClose && (next_decrement < kTolerance || stalled);
    if (last && kind[0] != 'n' && derivatives.exact && leave_saddle(model)) return;
    if (advance(model, step)) {
      record(kind);
      if (last) stop(true, "the Newton decrement fell below its tolerance");
    } else if (decrement < 100 * kClose) {
      stop(true, "the deviance could fall no further in double precision");
    } else if (!exact_ && by_average) {
      exact_ = true;
      likelihood_.evaluate(out_.theta());
    } else {
      stop(false, "no step lowered the deviance, which may have no minimum");
    }
  }

  bool wants_hessian(double decrement, double rate) const {
    if (algorithm_ == Algorithm::newton) return true;
    if (algorithm_ == Algorithm::scoring || algorithm_ == Algorithm::average) {
      return steps() >= options_.max_iterations / 2;
    }
    return steps() > 0 && (decrement < kNear || (steps() > 1 && rate > 0.1));
  }

  /// At a point with no gradient.
  void finish(const LocalModel& model, const Derivatives& derivatives) {
    if (derivatives.exact && steps() < options_.max_iterations && !model.newton_step() &&
        leave_saddle(model)) {
      out_.closed_form = false;
      return;
    }
    stop(true, "the Newton decrement fell below its tolerance");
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
  bool try_em(const LocalModel& model, double decrement) {
    if (decrement > 100 * kClose && steps() < options_.max_iterations * 3 / 4) {
      const std::optional<Matrix> complete =
          complete_data_information(likelihood_.design(), likelihood_.theta());
      const std::optional<Step> step = complete ? model.scoring_step(*complete) : std::nullopt;
      if (step && advance(model, *step)) {
        record("em");
        return true;
      }
    }
    algorithm_ = Algorithm::automatic;
    likelihood_.evaluate(out_.theta());
    return true;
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
