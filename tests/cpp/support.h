#pragma once

#include <kronmix/model.h>

#include <cmath>
#include <iostream>
#include <random>

namespace testing {

using namespace kronmix;

inline int failures = 0;

inline void expect(bool condition, const std::string& what) {
  if (condition) return;
  std::cerr << "failed: " << what << '\n';
  ++failures;
}

inline void expect_close(double found, double expected, const std::string& what,
                         double tolerance = 1e-4) {
  expect(std::abs(found - expected) <= tolerance * (1 + std::abs(expected)) ||
             (std::isnan(found) && std::isnan(expected)),
         what + " is " + std::to_string(found) + ", not " + std::to_string(expected));
}

/// Every number that a fit reports.
inline std::vector<double> answers(const Fit& fit, int random_terms) {
  std::vector<double> out = {fit.deviance(), fit.test({{1, 0}, {0, 1}}).den_df};
  for (const Df df : {Df::satterthwaite, Df::kenward_roger_linear})
    for (const auto& [value, se, degrees] : fit.coefficients(df))
      out.insert(out.end(), {value, se, degrees});
  for (const Parameter& each : fit.parameters()) out.insert(out.end(), {each.value, each.se});
  for (int term = 0; term < random_terms; ++term)
    for (const double effect : fit.random_effects(term)) out.push_back(effect);
  return out;
}

/// Subjects measured at the same visits, with X = [1, time] and no covariance terms yet.
struct Trial {
  static constexpr int kSubjects = 24, kVisits = 4;

  /// With `gaps`, every seventh measurement is missing.
  explicit Trial(bool gaps, unsigned seed = 1) {
    std::mt19937 bits(seed);
    const auto noise = [&] { return 4.0 * static_cast<double>(bits()) / std::mt19937::max() - 2; };
    for (int s = 0; s < kSubjects; ++s) {
      const double level = 2 * noise(), slope = 1 + noise() / 2;
      for (int v = 0; v < kVisits; ++v) {
        if (gaps && (s * kVisits + v) % 7 == 3) continue;
        subject.push_back(s);
        visit.push_back(v);
        time.push_back(v);
        y.push_back(10 + level + slope * v + (v % 2) + noise());
      }
    }
    design.fixed = {Column(y.size(), 1), time};
  }

  Codes subject, visit;
  Column time, y;
  Design design;
};

inline RandomTerm intercepts(const Codes& levels) { return {levels, {}, {}, {}}; }

}  // namespace testing
