#include "solvers/strata.h"

#include <algorithm>

#include "support/interrupt.h"
#include "support/partition.h"
#include "support/scatter.h"

namespace kronmix::engine {
namespace {

/// The finest grouping of which both are refinements.
Grouping shared_grouping(const Grouping& a, const Grouping& b, Index rows) {
  DisjointSets sets(a.n_levels() + b.n_levels());
  for (Index i = 0; i < rows; ++i)
    sets.join(a.levels[i], static_cast<Code>(a.n_levels()) + b.levels[i]);
  const Partition classes = sets.partition();
  auto levels = std::make_shared<std::vector<Code>>(rows);
  for (Index i = 0; i < rows; ++i) (*levels)[i] = classes.codes[a.levels[i]];
  Grouping shared{};
  shared.levels = levels->data();
  shared.sizes =
      level_products(classes.codes.data(), a.n_levels(), classes.size, a.sizes.data(), nullptr);
  shared.storage = std::move(levels);
  return shared;
}

/// Whether every pair of levels has the same number of rows.
bool evenly_crossed(const Grouping& a, const Grouping& b, Index rows) {
  const Index width = b.n_levels(), cells = a.n_levels() * width;
  if (rows % cells != 0) return false;
  std::vector<Index> counts(cells);
  for (Index i = 0; i < rows; ++i) ++counts[a.levels[i] * width + b.levels[i]];
  return std::count(counts.begin(), counts.end(), rows / cells) == cells;
}

Grouping all_as_one(Index rows) {
  Grouping whole{};
  whole.storage = std::make_shared<std::vector<Code>>(rows);
  whole.levels = whole.storage->data();
  whole.sizes = Vector::Constant(1, static_cast<double>(rows));
  return whole;
}

/// The projectors commute if, within each shared level, the cell counts are proportional.
bool commute(const Grouping& a, const Grouping& b, const Grouping& shared, Index rows) {
  const Members members(a.levels, rows, a.n_levels());
  Vector counts = Vector::Zero(b.n_levels());
  for (Index level = 0; level < a.n_levels(); ++level) {
    const Code *first = members.begin(level), *last = members.end(level);
    std::for_each(first, last, [&](Code row) { ++counts[b.levels[row]]; });
    const bool proportional = std::all_of(first, last, [&](Code row) {
      return counts[b.levels[row]] * shared.sizes[shared.levels[row]] ==
             a.sizes[level] * b.sizes[b.levels[row]];
    });
    if (!proportional) return false;
    std::for_each(first, last, [&](Code row) { counts[b.levels[row]] = 0; });
  }
  return true;
}

/// Adds a grouping unless it is there already, under other labels. Returns its place.
Index include(std::vector<Grouping>& groupings, Grouping grouping, Index rows) {
  for (Index k = 0; k < length(groupings); ++k) {
    if (groupings[k].n_levels() == grouping.n_levels() &&
        !nest(grouping.levels, grouping.n_levels(), groupings[k].levels, rows).empty()) {
      return k;
    }
  }
  groupings.push_back(std::move(grouping));
  return length(groupings) - 1;
}

bool is_plain_intercept(const Term& term, Index rows) {
  return term.width() == 1 && !term.covariates[0] && !term.related() && rows % term.n_levels == 0;
}

}  // namespace

std::optional<std::vector<Grouping>> balanced_groupings(const Design& design) {
  const Index rows = design.rows();
  const auto& terms = design.terms();
  const auto plain = [&](const Term& term) { return is_plain_intercept(term, rows); };
  if (!design.scalar_residual() || !std::all_of(terms.begin(), terms.end(), plain)) return {};

  std::vector<Grouping> groupings;
  for (Index k = 0; k < length(terms); ++k) {
    Grouping own{};
    own.levels = terms[k].levels;
    own.sizes = level_products(own.levels, rows, terms[k].n_levels, nullptr, nullptr);
    if (own.sizes.minCoeff() != own.sizes.maxCoeff()) return {};
    groupings[include(groupings, std::move(own), rows)].terms.push_back(k);
  }

  // The list grows until it holds what every pair shares.
  const Index given = length(groupings);
  for (Index i = 0; i < length(groupings); ++i) {
    for (Index j = 0; j < i; ++j) {
      const bool later_is_finer = groupings[i].n_levels() > groupings[j].n_levels();
      const Index fine = later_is_finer ? i : j, coarse = later_is_finer ? j : i;
      auto holders =
          nest(groupings[fine].levels, groupings[fine].n_levels(), groupings[coarse].levels, rows);
      if (holders.empty() && evenly_crossed(groupings[i], groupings[j], rows)) {
        include(groupings, all_as_one(rows), rows);
      } else if (holders.empty()) {
        Grouping shared = shared_grouping(groupings[i], groupings[j], rows);
        if (i < given && !commute(groupings[i], groupings[j], shared, rows)) return {};
        include(groupings, std::move(shared), rows);
      } else {
        groupings[fine].coarser.push_back(coarse);
        groupings[coarse].parent = fine;
        groupings[coarse].level_of_parent = std::move(holders);
      }
      poll_interrupt();
    }
  }

  std::vector<Index> order(groupings.size()), place(groupings.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) {
    return groupings[a].n_levels() > groupings[b].n_levels();
  });
  for (Index k = 0; k < length(order); ++k) place[order[k]] = k;
  std::vector<Grouping> sorted;
  for (const Index k : order) {
    Grouping& grouping = sorted.emplace_back(std::move(groupings[k]));
    for (Index& other : grouping.coarser) other = place[other];
    if (grouping.parent >= 0) grouping.parent = place[grouping.parent];
  }
  return sorted;
}

}  // namespace kronmix::engine
