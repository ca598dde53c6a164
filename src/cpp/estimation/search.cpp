#include "estimation/search.h"

#include <algorithm>
#include <cstring>

#include "kronmix/error.h"

namespace kronmix::engine {
namespace {

/// Deviances closer than this are one optimum.
constexpr double kSameOptimum = 1e-6;

/// How hard to look for another optimum: the starts, and the modelled seconds of the whole search.
struct Effort {
  Index starts;
  double seconds;
};
constexpr Effort kNone{0, 0}, kRoutine{2, 0.3}, kWary{6, 0.3}, kDoubtful{16, 2}, kThorough{60, 2};

class Search {
 public:
  Search(Likelihood& likelihood, const Space& space, const Starts& starts,
         const std::vector<Guess>& guesses, const Options& options)
      : likelihood_(likelihood),
        design_(likelihood.design()),
        space_(space),
        starts_(starts),
        options_(options),
        guesses_(guesses) {}

  Outcome run() {
    if (options_.start.size() > 0) {
      if (!begin_at_best_scale(design_.from_natural(options_.start))) {
        throw ModelError("the starting values or the prior do not give a positive definite V.");
      }
      return descend(likelihood_, space_, options_);
    }
    if (is_solver("spectral")) {
      scan_ratios();
    } else {
      descend_from_data();
      try_alternatives();
    }
    if (best_.history.empty()) {
      throw ModelError(
          "no starting values give a positive definite V. If coordinates nearly "
          "coincide, merge them; otherwise rescale very large or very small columns.");
    }
    if (best_.converged) rest_on_bounds();
    likelihood_.evaluate(best_.theta());
    return std::move(best_);
  }

 private:
  bool is_solver(const char* name) const {
    return std::strcmp(likelihood_.solver().profile().name, name) == 0;
  }

  double best_scale() const { return likelihood_.gls().rss / likelihood_.observations(); }

  bool begin_at_best_scale(const Vector& theta) {
    return likelihood_.evaluate(space_.clamp(theta)) &&
           likelihood_.evaluate(space_.clamp(scaled(design_, likelihood_.theta(), best_scale())));
  }

  void descend_from_data() {
    const bool costly = likelihood_.solver().profile().costly_pairs;
    const auto moments =
        costly ? starts_.from_variances(guesses_, likelihood_.solver().rough_variances())
               : std::nullopt;
    if (!likelihood_.evaluate(space_.clamp(moments ? *moments : starts_.first(guesses_)))) return;
    best_ = descend(likelihood_, space_, options_);
    // On a balanced design that one step was the ANOVA estimator, whatever it started from.
    if (best_.closed_form && is_solver("balanced")) {
      best_.history.erase(best_.history.begin(), best_.history.end() - 1);
      best_.history[0].step = "start";
      best_.reason = "the estimates are in closed form";
    }
  }

  /// Descends from the current point. True if that shows the likelihood to have another optimum.
  bool compare_descent() {
    const bool have_one = !best_.history.empty();
    Outcome other =
        descend(likelihood_, space_, options_, have_one && best_.converged ? &best_ : nullptr);
    const double gain = have_one ? best_.deviance() - other.deviance() : kInfinity;
    const bool differs = other.converged ? std::abs(gain) > kSameOptimum : gain > kSameOptimum;
    // A descent that never ends is running into a hole where V is singular, not to an estimate.
    const bool better = other.converged == best_.converged ? gain > kSameOptimum : other.converged;
    if (better) best_ = std::move(other);
    return differs;
  }

  /// What the first descent calls for.
  Effort effort() const {
    if (!best_.converged) return kDoubtful;
    if (best_.closed_form) return kNone;
    if (design_.linear() && design_.diagonal_residual()) return on_boundary() ? kRoutine : kNone;
    // Optima multiply where a structure can take over from a wrong mean, or from a random term.
    const Index p = design_.fixed().rank();
    const double moved_mean =
        likelihood_.gls().root.col(p).head(p).squaredNorm() / likelihood_.response().cross(p, p);
    if (moved_mean > 0.01 || best_.history.size() > 7 || on_boundary()) return kDoubtful;
    return design_.terms().empty() ? kRoutine : kWary;
  }

  bool on_boundary() const {
    const Vector& theta = best_.theta();
    return length(Chart(space_, theta, Vector::Zero(theta.size())).free()) <
           length(design_.natural_parameters());
  }

  void try_alternatives() {
    const bool cut_short = options_.max_iterations < 100;  // by the caller, on purpose
    if (cut_short && !best_.history.empty() && !best_.converged) return;
    const double seconds = likelihood_.solver().profile().seconds;
    Effort wanted = effort();
    for (Index k = 0; k < wanted.starts; ++k) {
      const double evaluations =
          static_cast<double>(likelihood_.evaluations() - first_evaluation_ + 6);
      if (evaluations * seconds > wanted.seconds && !best_.history.empty()) return;
      if (begin_at_best_scale(starts_.alternative(guesses_, k)) && compare_descent())
        wanted = kThorough;
    }
  }

  /// A descent ends anywhere on a flat stretch: for a range too short to matter, or the variance of
  /// a term that the fixed effects absorb. Its lower end is the estimate that claims least.
  void rest_on_bounds() {
    for (const Space::Interval& each : space_.intervals) {
      const double value = best_.theta()[each.index];
      const bool maybe_absorbed =
          !best_.well_determined && each.lower == 0 && each.index < design_.residual_offset();
      const bool short_range =
          each.scale == Parameter::Scale::log
              ? value < 4 * each.lower
              : each.scale == Parameter::Scale::log_log && value < std::pow(each.lower, 0.25);
      if (value == each.lower || !(maybe_absorbed || short_range)) continue;
      Iterate moved = best_.history.back();
      moved.theta[each.index] = each.lower;
      if (!likelihood_.evaluate(moved.theta) ||
          likelihood_.deviance() > moved.deviance + kSameOptimum)
        continue;
      moved.deviance = likelihood_.deviance();
      best_.history.back() = std::move(moved);
    }
  }

  /// With one variance ratio the whole range can be seen: descend from each dip in its profile.
  void scan_ratios() {
    const Vector even = starts_.first(guesses_);
    std::vector<std::pair<double, Vector>> profile;
    for (double decades = -5; decades <= 5; decades += 0.25) {
      if (!likelihood_.evaluate(Vector{{even[0] * std::pow(10, decades), even[1]}})) continue;
      const double at_best_scale = likelihood_.deviance() - likelihood_.gls().rss +
                                   likelihood_.observations() * std::log(best_scale());
      profile.emplace_back(at_best_scale, best_scale() * likelihood_.theta());
    }
    for (Index k = 0; k < length(profile); ++k) {
      const bool dip = (k == 0 || profile[k].first < profile[k - 1].first) &&
                       (k + 1 == length(profile) || profile[k].first <= profile[k + 1].first);
      if (dip && likelihood_.evaluate(space_.clamp(profile[k].second))) compare_descent();
    }
  }

  Likelihood& likelihood_;
  const Design& design_;
  const Space& space_;
  const Starts& starts_;
  const Options& options_;
  const std::vector<Guess>& guesses_;
  const Index first_evaluation_ = likelihood_.evaluations();
  Outcome best_;
};

}  // namespace

Outcome search(Likelihood& likelihood, const Space& space, const Starts& starts,
               const std::vector<Guess>& guesses, const Options& options) {
  return Search(likelihood, space, starts, guesses, options).run();
}

Vector scaled(const Design& design, Vector theta, double factor) {
  for (const Component& component : design.components()) {
    for (Index i = 0; i < component.n_parameters() && !component.unit_scale(); ++i) {
      if (component.structure->parameters()[i].has_units()) theta[component.offset + i] *= factor;
    }
  }
  return theta;
}

}  // namespace kronmix::engine
