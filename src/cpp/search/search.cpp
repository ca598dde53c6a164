#include "search/search.h"

#include <algorithm>

#include "search/chart.h"
#include "search/tolerances.h"

namespace kronmix::engine {
namespace {

bool begin_at_best_scale(Objective& objective, const Space& space, const Vector& theta) {
  return objective.evaluate(space.clamp(theta)) &&
         objective.evaluate(space.clamp(objective.at_best_scale().theta));
}

class Search {
 public:
  Search(Objective& objective, const Space& space, const Landscape& landscape,
         const SearchOptions& options)
      : objective_(objective), space_(space), landscape_(landscape), options_(options) {}

  std::optional<Outcome> run() {
    if (objective_.evaluate(space_.clamp(landscape_.first))) consider(descend_here(space_, known_));
    const bool meant_to_be_short = best_ && !best_->converged() &&
                                   best_->steps() >= options_.max_iterations &&
                                   options_.max_iterations < tolerance::kFewIterations;
    options_.max_iterations = std::min(options_.max_iterations, tolerance::kFewIterations);
    if (!meant_to_be_short && !(best_ && best_->closed_form)) look_further();
    if (!best_) return {};
    if (best_->converged()) rest_on_bounds();
    const bool undercut =
        best_->converged() && lowest_failure_ < best_->deviance() - tolerance::kDistinctOptimum;
    const bool regular = best_->converged() && best_->well_determined &&
                         best_->distances_to_bounds.minCoeff() > tolerance::kRegular;
    return Outcome{std::move(*best_), starts_, length(optima_), cut_short_, undercut, regular};
  }

 private:
  void look_further() {
    const bool doubtful = is_doubtful();
    if (has_one_ratio() && best_) {
      const bool suspect = doubtful || landscape_.related_levels || is_weak(landscape_.terms[0]);
      if (suspect || !profile_rises_toward_zero()) scan_ratio();
      return;
    }
    const Index wanted = starts_after_first(doubtful);
    drop_terms(doubtful || !landscape_.unpatterned);
    if (wanted > 0) take_sample();
    for (Index k = 0, spent = 0; spent < starts_called_for(wanted) && may_start(); ++k) {
      const Index failures_before = failures_;
      const double before = best_ ? best_->deviance() : kInfinity;
      try_alternative(k);
      spent += failures_ > failures_before ? tolerance::kCostOfFailure : 1;
      if (best_ && best_->deviance() < before - tolerance::kDistinctOptimum) drop_terms(true);
    }
  }

  // ---- Doubt ----

  bool is_doubtful() {
    if (!best_ || !best_->converged() || !best_->well_determined) return true;
    const Vector& theta = best_->theta();
    if (!objective_.evaluate(theta)) return true;
    mean_moved_ = objective_.mean_shift() > tolerance::kMeanShift;
    return mean_moved_ || (is_weak() && was_slow()) || is_on_bound();
  }

  bool is_on_bound() const {
    // The distances are from before the last step, which may have been the one to reach the bound.
    return best_->distances_to_bounds.minCoeff() < tolerance::kRegular &&
           length(Chart(space_, best_->theta()).free()) < space_.dimension();
  }

  bool was_slow() const {
    const auto is_far = [](const Iterate& point) { return point.decrement > tolerance::kFar; };
    return std::count_if(best_->history.begin(), best_->history.end(), is_far) >=
           tolerance::kSlowDescent;
  }

  /// Whether some parameter is near a bound; or some parameter of one term.
  bool is_weak() const { return best_->distances_to_bounds.minCoeff() < tolerance::kNearBound; }
  bool is_weak(const std::vector<Index>& term) const {
    return !best_->converged() ||
           best_->distances_to_bounds(term).minCoeff() < tolerance::kNearBound;
  }

  Index starts_after_first(bool doubtful) const {
    if (landscape_.unpatterned && !doubtful) return 0;
    const bool may_replace_mean = mean_moved_ && !landscape_.scalar_residual;
    if (landscape_.unpatterned && !may_replace_mean && best_ && best_->converged())
      return landscape_.related_levels ? tolerance::kWeakStarts : tolerance::kUnpatternedStarts;
    if (doubtful) return tolerance::kDoubtfulStarts;
    return is_weak() || landscape_.has_loadings ? tolerance::kWeakStarts
                                                : tolerance::kRoutineStarts;
  }

  Index starts_called_for(Index after_first) const {
    if (optima_.size() < 2) return after_first;
    const Index w = std::count_if(optima_.begin(), optima_.end(), [&](double deviance) {
      return deviance < best_->deviance() + tolerance::kContender;
    });
    const bool first_was_beaten = optima_[0] > best_->deviance() + tolerance::kDistinctOptimum;
    if (w < 2 && !first_was_beaten) return std::max(after_first, tolerance::kWeakStarts);
    return std::max(tolerance::kThoroughStarts, 2 * w * w + 3 * w + 2);
  }

  bool may_start() {
    cut_short_ = starts_ >= options_.max_starts;
    return !cut_short_;
  }

  // ---- Descents ----

  Descent descend_here(const Space& space, const Rivals& rivals) {
    ++starts_;
    return descend(objective_, space, options_, rivals);
  }

  void consider(Descent descent) {
    if (descent.end == Descent::End::abandoned) return;
    if (descent.converged()) {
      const auto is_same = [&](double known) {
        return std::abs(known - descent.deviance()) < tolerance::kDistinctOptimum;
      };
      if (std::none_of(optima_.begin(), optima_.end(), is_same))
        optima_.push_back(descent.deviance());
      known_.optima.push_back({descent.theta(), descent.deviance()});
    } else if (descent.end == Descent::End::failed) {
      ++failures_;
      lowest_failure_ = std::min(lowest_failure_, descent.deviance());
    }
    // A descent that ends at no optimum is running into a hole where V is singular, not to an
    // estimate, so any optimum is preferred to it.
    const bool better =
        !best_ || (descent.converged() == best_->converged()
                       ? descent.deviance() < best_->deviance() - tolerance::kSameOptimum
                       : descent.converged());
    if (better) best_ = std::move(descent);
  }

  /// Keeps a sample only if it tells as much of the parameters as the whole does. It may lack a
  /// rare group, or a rare level of a fixed factor.
  void take_sample() {
    sample_ = best_ && best_->converged() ? objective_.sample() : nullptr;
    if (sample_ && sample_->evaluate(best_->theta())) {
      const Descent check = descend(*sample_, space_, options_);
      known_in_sample_.optima.push_back({check.theta(), check.deviance()});
      if (check.converged() && (check.well_determined || !best_->well_determined)) return;
    }
    sample_.reset();
  }

  void try_alternative(Index k) {
    const Vector start = landscape_.alternative(k);
    // With several optima, the model without a term may have several too.
    constexpr Index kEvery = tolerance::kStartsPerDroppedTerm;
    if (!sample_ && optima_.size() > 1 && k % kEvery == kEvery - 1 && !landscape_.terms.empty())
      return descend_within(
          space_.with_zeros(landscape_.terms[k / kEvery % length(landscape_.terms)]), start);
    if (sample_) return explore_in_sample(start);
    if (begin_at_best_scale(objective_, space_, start)) consider(descend_here(space_, known_));
  }

  /// Only a start that leads somewhere new in the sample is followed up in the whole.
  void explore_in_sample(const Vector& start) {
    if (!begin_at_best_scale(*sample_, space_, start)) return;
    ++starts_;
    const Descent found = descend(*sample_, space_, options_, known_in_sample_);
    failures_ += found.end == Descent::End::failed;
    if (!found.converged()) return;
    known_in_sample_.optima.push_back({found.theta(), found.deviance()});
    if (objective_.evaluate(found.theta())) consider(descend(objective_, space_, options_, known_));
  }

  /// Tries the model without each term in turn, or without each weak one; without the weakest
  /// independent effects; and with each weak matrix singular, which covers the models that lack one
  /// of its effects.
  void drop_terms(bool all) {
    for (const std::vector<Index>& term : landscape_.terms) {
      if (!best_) return;
      const Space without = space_.with_zeros(term);
      const bool is_gone = without.clamp(best_->theta()) == best_->theta();
      if (!is_gone && (all || is_weak(term)) && may_start())
        descend_within(without, best_->theta());
    }
    for (const Index effect : weakest_effects()) {
      if (may_start()) descend_within(space_.with_zeros({effect}), best_->theta());
    }
    for (Index c = 0; c < length(space_.cones) && best_ && best_->converged(); ++c) {
      const Space::Cone& cone = space_.cones[c];
      const double nearest =
          best_->distances_to_bounds.segment(cone.offset, packed_size(cone.sd.size())).minCoeff();
      if (nearest > 0 && nearest < tolerance::kNearBound && may_start())
        descend_within(space_.with_singular(c), best_->theta());
    }
  }

  std::vector<Index> weakest_effects() const {
    if (!best_ || !best_->converged()) return {};
    const auto distance = [&](Index effect) { return best_->distances_to_bounds[effect]; };
    std::vector<Index> weak;
    for (const Index effect : landscape_.effects) {
      if (best_->theta()[effect] > 0 && distance(effect) < tolerance::kNearBound)
        weak.push_back(effect);
    }
    std::sort(weak.begin(), weak.end(),
              [&](Index a, Index b) { return distance(a) < distance(b); });
    weak.resize(std::min(length(weak), tolerance::kDroppedEffects));
    return weak;
  }

  /// Descends in a part of the space, and from there in the whole.
  void descend_within(const Space& part, const Vector& start) {
    // The rest may have been singular, if this term was all that filled some direction.
    if (!begin_at_best_scale(objective_, part, start) &&
        !begin_at_best_scale(objective_, part, landscape_.first)) {
      return;
    }
    const double to_beat = best_ && best_->converged() ? best_->deviance() : kInfinity;
    const Descent held = descend_here(part, {{}, to_beat});
    if (held.converged() && objective_.evaluate(held.theta()))
      consider(descend(objective_, space_, options_, known_));
  }

  // ---- One variance beside the residual's ----

  bool has_one_ratio() const {
    return landscape_.scalar_residual && landscape_.terms.size() == 1 &&
           landscape_.first.size() == 2 && landscape_.first[0] > 0;
  }

  /// The best point on the ray where the term's variance is `factor` times that in `theta`.
  Objective::Point on_ray(Vector theta, double factor) {
    theta[0] *= factor;
    if (!objective_.evaluate(space_.clamp(theta))) return {theta, kInfinity};
    return objective_.at_best_scale();
  }

  /// Large groups and small ones can each have their own optimum. The first start leads to that of
  /// the small ones, whose variance is the larger.
  bool profile_rises_toward_zero() {
    double above = kInfinity;
    for (const double factor : tolerance::kRatioProbes) {
      const double deviance = on_ray(best_->theta(), factor).deviance;
      if (deviance > above) return false;
      above = deviance;
    }
    return above > best_->deviance();
  }

  /// The whole range of the ratio can be seen: descend from each dip in its profile.
  void scan_ratio() {
    std::vector<Objective::Point> profile{on_ray(landscape_.first, 0)};
    for (double decades = -tolerance::kRatioDecades; decades <= tolerance::kRatioDecades;
         decades += tolerance::kRatioStep) {
      profile.push_back(on_ray(landscape_.first, std::pow(10, decades)));
    }
    for (Index k = 0; k < length(profile); ++k) {
      const bool dip = (k == 0 || profile[k].deviance < profile[k - 1].deviance) &&
                       (k + 1 == length(profile) || profile[k].deviance <= profile[k + 1].deviance);
      if (dip && !brackets_best(profile, k) && may_start() &&
          objective_.evaluate(space_.clamp(profile[k].theta))) {
        consider(descend_here(space_, known_));
      }
    }
  }

  /// Whether the best optimum so far is the bottom of this dip.
  bool brackets_best(const std::vector<Objective::Point>& profile, Index k) const {
    const auto ratio = [](const Vector& theta) { return theta[0] / theta[1]; };
    const double own = ratio(best_->theta());
    return best_->converged() &&
           best_->deviance() <= profile[k].deviance + tolerance::kSameOptimum &&
           (k == 0 || ratio(profile[k - 1].theta) < own) &&
           (k + 1 == length(profile) || own < ratio(profile[k + 1].theta));
  }

  // ---- The end ----

  /// A descent ends anywhere on a flat stretch: for a range too short to matter, or the variance of
  /// a term that the fixed effects absorb. Its lower end is the estimate that claims least.
  void rest_on_bounds() {
    for (const Space::Interval& each : space_.intervals) {
      const double value = best_->theta()[each.index];
      const bool maybe_absorbed = !best_->well_determined && each.is_variance && each.lower == 0;
      const bool short_range =
          (each.scale == Parameter::Scale::log && value < tolerance::kShortRange * each.lower) ||
          (each.scale == Parameter::Scale::log_log &&
           value < std::pow(each.lower, 1 / tolerance::kShortRange));
      if (value == each.lower || !(maybe_absorbed || short_range)) continue;
      Iterate moved = best_->history.back();
      moved.theta[each.index] = each.lower;
      if (!objective_.evaluate(moved.theta) ||
          objective_.deviance() > moved.deviance + tolerance::kSameOptimum)
        continue;
      moved.deviance = objective_.deviance();
      best_->history.back() = std::move(moved);
    }
  }

  Objective& objective_;
  const Space& space_;
  const Landscape& landscape_;
  SearchOptions options_;
  std::optional<Descent> best_;
  std::unique_ptr<Objective> sample_;
  Rivals known_, known_in_sample_;
  std::vector<double> optima_;  ///< The deviance of each distinct one, in the order found.
  Index starts_ = 0, failures_ = 0;
  double lowest_failure_ = kInfinity;
  bool mean_moved_ = false, cut_short_ = false;
};

}  // namespace

std::optional<Outcome> search(Objective& objective, const Space& space, const Landscape& landscape,
                              const SearchOptions& options) {
  return Search(objective, space, landscape, options).run();
}

std::optional<Outcome> search_from(Objective& objective, const Space& space, const Vector& start,
                                   const SearchOptions& options) {
  if (!begin_at_best_scale(objective, space, start)) return {};
  Outcome outcome{descend(objective, space, options)};
  outcome.starts = 1;
  outcome.optima = outcome.converged();
  return outcome;
}

}  // namespace kronmix::engine
