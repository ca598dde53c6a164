#include "design/tabulation.h"

#include <algorithm>

#include "linalg/short_vectors.h"
#include "support/partition.h"
#include "support/scatter.h"

namespace kronmix::engine {
namespace {

void add_both(std::vector<Triplet>& triplets, Index row, Index column, double value) {
  if (value == 0) return;
  triplets.emplace_back(row, column, value);
  if (row != column) triplets.emplace_back(column, row, value);
}

}  // namespace

Tabulation::Tabulation(const Design& design) : design_(design) {
  for (const Term& term : design.terms()) {
    for (Index j = 0; j < term.width(); ++j) strips_.push_back({&term, j, -1, {}});
  }
  std::stable_sort(strips_.begin(), strips_.end(), [](const Strip& a, const Strip& b) {
    return a.term->n_levels > b.term->n_levels;
  });
  for (Index k = 0; k < length(strips_); ++k) {
    Strip& strip = strips_[k];
    for (Index finer = k - 1; finer >= 0 && strip.donor < 0; --finer) {
      const Term& other = *strips_[finer].term;
      if (strips_[finer].values() != strip.values()) continue;
      strip.level_of_donor = nest(other.levels, other.n_levels, strip.term->levels, design.rows());
      if (!strip.level_of_donor.empty()) strip.donor = finer;
    }
  }
}

template <class Sums>
void Tabulation::tabulate(Matrix& out, Index rows, Sums sums) const {
  for (const Strip& strip : strips_) {
    const auto add = [&](Index level, const double* values) {
      add_scaled(&out(0, strip.effect(level)), 1, values, rows);
    };
    if (strip.donor < 0) {
      const Matrix own = sums(strip);
      for (Index level = 0; level < strip.term->n_levels; ++level)
        add(level, own.data() + level * rows);
    }
    for (Index level = 0; level < length(strip.level_of_donor); ++level) {
      if (strip.level_of_donor[level] >= 0)
        add(strip.level_of_donor[level], &out(0, strips_[strip.donor].effect(level)));
    }
  }
}

Matrix Tabulation::fixed_by_z() const {
  const FixedDesign& fixed = design_.fixed();
  Matrix out = Matrix::Zero(fixed.rank() + 1, design_.n_effects());
  tabulate(out, fixed.rank(), [&](const Strip& strip) {
    return product(fixed.to_basis(),
                   fixed.working_sums(strip.term->levels, strip.term->n_levels, strip.values()));
  });
  return out;
}

Matrix Tabulation::column_by_z(const Vector& column) const {
  Matrix out = Matrix::Zero(1, design_.n_effects());
  tabulate(out, 1, [&](const Strip& strip) {
    return level_products(strip.term->levels, design_.rows(), strip.term->n_levels, strip.values(),
                          column.data());
  });
  return out;
}

Sparse Tabulation::z_by_z() const {
  Matrix squares = Matrix::Zero(1, design_.n_effects());
  tabulate(squares, 1, [&](const Strip& strip) {
    return level_products(strip.term->levels, design_.rows(), strip.term->n_levels, strip.values(),
                          strip.values());
  });
  std::vector<Triplet> triplets;
  triplets.reserve(3 * design_.n_effects());
  for (Index e = 0; e < squares.size(); ++e) add_both(triplets, e, e, squares(e));
  for (Index k = 0; k < length(strips_); ++k) {
    const Strip& strip = strips_[k];
    for (Index finer = 0; finer < k; ++finer) {
      if (finer != strip.donor) add_pair(strips_[finer], strip, triplets);
    }
    for (Index level = 0; level < length(strip.level_of_donor); ++level) {
      const Index effect = strips_[strip.donor].effect(level);
      add_both(triplets, effect, strip.effect(strip.level_of_donor[level]), squares(effect));
    }
  }
  return from_triplets(design_.n_effects(), design_.n_effects(), triplets);
}

/// Rows that repeat a pair of levels are summed first, which for nested terms leaves one entry for
/// each level of the finer.
void Tabulation::add_pair(const Strip& fine, const Strip& coarse,
                          std::vector<Triplet>& triplets) const {
  struct Run {
    Code partner = -1;
    double sum = 0;
  };
  std::vector<Run> runs(fine.term->n_levels);
  const auto close = [&](Index level) {
    add_both(triplets, fine.effect(level), coarse.effect(runs[level].partner), runs[level].sum);
  };
  const double *left = fine.values(), *right = coarse.values();
  const Code *levels = fine.term->levels, *partners = coarse.term->levels;
  for (Index i = 0, rows = design_.rows(); i < rows; ++i) {
    Run& run = runs[levels[i]];
    if (run.partner != partners[i]) {
      close(levels[i]);
      run = {partners[i], 0};
    }
    run.sum += value_at(left, i) * value_at(right, i);
  }
  for (Index level = 0; level < length(runs); ++level) close(level);
}

}  // namespace kronmix::engine
