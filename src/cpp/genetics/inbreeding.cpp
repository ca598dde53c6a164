#include "genetics/inbreeding.h"

#include <algorithm>
#include <numeric>

#include "support/interrupt.h"

namespace kronmix::engine {
namespace {

/// The ancestors of some individuals, themselves included, with parents before offspring.
class Ancestry {
 public:
  Ancestry(const std::vector<Index>& sires, const std::vector<Index>& dams)
      : sires_(sires), dams_(dams), seen_in_(sires.size(), -1) {}

  const std::vector<Index>& members() const { return members_; }

  void clear() {
    members_.clear();
    ++round_;
  }

  /// A depth-first walk, which lists an individual once its parents are listed.
  void add(Index individual) {
    if (is_new(individual)) path_.push_back(individual);
    while (!path_.empty()) {
      const Index last = path_.back();
      if (is_new(sires_[last])) {
        path_.push_back(sires_[last]);
      } else if (is_new(dams_[last])) {
        path_.push_back(dams_[last]);
      } else {
        members_.push_back(last);
        path_.pop_back();
      }
    }
  }

 private:
  bool is_new(Index individual) {
    return individual >= 0 && std::exchange(seen_in_[individual], round_) != round_;
  }

  const std::vector<Index>&sires_, &dams_;
  std::vector<Index> seen_in_, members_, path_;
  Index round_ = 0;
};

}  // namespace

Inbreeding pedigree_inbreeding(const std::vector<Index>& sires, const std::vector<Index>& dams) {
  const Index n = length(sires);
  require(length(dams) == n, "each individual needs a sire and a dam, or -1");
  std::vector<Index> generation(n, 0), order(n);
  for (Index i = 0; i < n; ++i) {
    for (const Index parent : {sires[i], dams[i]}) {
      require(parent >= -1 && parent < i, "parents must come before their offspring");
      if (parent >= 0) generation[i] = std::max(generation[i], generation[parent] + 1);
    }
  }
  // By generation, all that a sire's offspring need of their ancestors is known before they come.
  const auto family_of = [&](Index i) { return std::pair(generation[i], sires[i]); };
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(),
            [&](Index a, Index b) { return family_of(a) < family_of(b); });

  Inbreeding out{Vector::Zero(n), Vector::Ones(n)};
  Ancestry ancestry(sires, dams);
  // Shifted by one, so that an unknown parent has a place, where the column of A stays 0.
  Vector column_storage = Vector::Zero(n + 1);
  double* const column = column_storage.data() + 1;
  for (Index first = 0, last = 0; first < n; first = last) {
    while (last < n && family_of(order[last]) == family_of(order[first])) ++last;
    const Index sire = sires[order[first]];
    for (Index k = first; k < last; ++k) {
      for (const Index parent : {sire, dams[order[k]]}) {
        if (parent >= 0) out.mendelian[order[k]] -= (1 + out.coefficients[parent]) / 4;
      }
    }
    if (sire < 0) continue;

    // The sire's column of A is (I - T)^-1 diag(mendelian) (I - T)'^-1 times a unit vector.
    ancestry.clear();
    ancestry.add(sire);
    column[sire] = 1;
    for (auto each = ancestry.members().rbegin(); each != ancestry.members().rend(); ++each) {
      column[sires[*each]] += column[*each] / 2;
      column[dams[*each]] += column[*each] / 2;
      column[*each] *= out.mendelian[*each];
    }
    column[-1] = 0;
    for (Index k = first; k < last; ++k) ancestry.add(dams[order[k]]);
    for (const Index each : ancestry.members())
      column[each] += (column[sires[each]] + column[dams[each]]) / 2;
    for (Index k = first; k < last; ++k) out.coefficients[order[k]] = column[dams[order[k]]] / 2;
    for (const Index each : ancestry.members()) column[each] = 0;
    poll_interrupt();
  }
  return out;
}

}  // namespace kronmix::engine
