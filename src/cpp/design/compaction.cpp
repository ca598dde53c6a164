#include "design/compaction.h"

#include <algorithm>

#include "support/memory.h"
#include "support/partition.h"

namespace kronmix::engine {
namespace {

/// Appends a slot for each covariate of a term whose columns begin at `first`.
void add_slots(const FixedTerm& term, Index first, const std::vector<double>& shifts,
               std::vector<CodedMatrix::Slot>& slots) {
  for (Index j = 0; j < term.width(); ++j) {
    slots.push_back({term.n_cells > 1 ? term.cells : nullptr,
                     term.covariates.empty() ? nullptr : term.covariates[j],
                     shifts.empty() ? 0 : shifts[j], first + j, term.width()});
  }
}

/// For each cell of `fine`, the cell of `coarse` that holds it. Empty if there is no such map.
std::vector<Code> holders(const FixedTerm& fine, const FixedTerm& coarse, Index rows) {
  if (coarse.n_cells == 1) return std::vector<Code>(fine.n_cells, 0);
  if (fine.n_cells < coarse.n_cells) return {};
  return nest(fine.cells, fine.n_cells, coarse.cells, rows);
}

}  // namespace

double rough_mean(const double* values, Index rows) {
  const Index step = rows / 128 + 1, count = (rows + step - 1) / step;
  double sum = 0;
  for (Index i = 0; i < rows; i += step) sum += values[i] - values[0];
  return values[0] + sum / static_cast<double>(count);
}

Compaction::Compaction(Index rows, const std::vector<FixedTerm>& terms) {
  double total = 0;
  for (const FixedTerm& term : terms) total += static_cast<double>(term.columns());
  require_memory(8 * total * total, "the fixed effects",
                 "Make a factor with very many levels a random term.");
  if (!terms.empty() && terms[0].covariates.empty()) constant_columns = terms[0].n_cells;

  std::vector<Index> first(terms.size());
  std::vector<std::vector<double>> shifts(terms.size());
  for (Index t = 0; t < length(terms); ++t) {
    const FixedTerm& term = terms[t];
    first[t] = columns;
    columns += term.columns();
    for (Index j = 0; j < term.columns(); ++j) family.push_back(first[t] + j % term.width());
    is_indicator.resize(columns, term.covariates.empty());
    if (term.covariates.empty()) continue;
    const auto anchor = std::find_if(terms.begin(), terms.begin() + t, [&](const FixedTerm& other) {
      const bool same_cells = other.cells == term.cells && other.n_cells == term.n_cells;
      return other.covariates.empty() && (term.n_cells == 1 || same_cells);
    });
    if (anchor == terms.begin() + t) continue;
    for (Index j = 0; j < term.width(); ++j) {
      shifts[t].push_back(rough_mean(term.covariates[j], rows));
      for (Index cell = 0; cell < anchor->n_cells; ++cell) {
        const Index own = first[t] + (term.n_cells == 1 ? 0 : cell * term.width()) + j;
        uncentre.push_back({first[anchor - terms.begin()] + cell, own, shifts[t][j]});
      }
    }
  }

  std::vector<Index> finest_first(terms.size());
  std::iota(finest_first.begin(), finest_first.end(), 0);
  std::stable_sort(finest_first.begin(), finest_first.end(),
                   [&](Index a, Index b) { return terms[a].n_cells > terms[b].n_cells; });
  std::vector<std::pair<Index, Index>> kept;  // a term, and its first working column
  std::vector<CodedMatrix::Slot> slots;
  Index working_columns = 0;
  for (const Index t : finest_first) {
    const FixedTerm& term = terms[t];
    std::vector<Code> holder;
    Index source = working_columns;
    for (const auto& [other, its_first] : kept) {
      if (terms[other].covariates != term.covariates || shifts[other] != shifts[t]) continue;
      holder = holders(terms[other], term, rows);
      if (holder.empty()) continue;
      source = its_first;
      break;
    }
    if (holder.empty()) {
      holder.resize(term.n_cells);
      std::iota(holder.begin(), holder.end(), 0);
      kept.emplace_back(t, source);
      add_slots(term, source, shifts[t], slots);
      working_columns += term.columns();
    }
    for (Index cell = 0; cell < length(holder); ++cell) {
      for (Index j = 0; j < term.width() && holder[cell] >= 0; ++j) {
        merge.push_back(
            {source + cell * term.width() + j, first[t] + holder[cell] * term.width() + j, 1});
      }
    }
  }
  working = CodedMatrix(rows, working_columns, std::move(slots), nullptr);
}

Matrix Compaction::merge_times(const Matrix& a) const {
  Matrix out = Matrix::Zero(working.columns(), a.cols());
  for (Index j = 0; j < a.cols(); ++j) {
    for (const Link& link : merge) out(link.row, j) += a(link.column, j);
  }
  return out;
}

Matrix Compaction::times_merge(const Matrix& a) const {
  Matrix out = Matrix::Zero(a.rows(), columns);
  for (const Link& link : merge) out.col(link.column) += a.col(link.row);
  return out;
}

Matrix Compaction::times_uncentre(const Matrix& a) const {
  Matrix out = a;
  for (const Link& link : uncentre) out.col(link.column) += link.value * a.col(link.row);
  return out;
}

CodedMatrix every_level_matrix(Index rows, const std::vector<FixedTerm>& terms) {
  std::vector<CodedMatrix::Slot> slots;
  Index columns = 0;
  for (const FixedTerm& term : terms) {
    add_slots(term, columns, {}, slots);
    columns += term.columns();
  }
  return {rows, columns, std::move(slots), nullptr};
}

}  // namespace kronmix::engine
