#include "design/random_matrix.h"

#include "support/memory.h"
#include "support/scatter.h"

namespace kronmix::engine {
namespace {

/// Calls `visit(source, weight)` for each source of a level.
template <class Visit>
void for_each_source(const Term& term, Index level, Visit visit) {
  if (!term.loading) return visit(level, 1.0);
  const SparseRows& loading = *term.loading;
  for (Code k = loading.starts[level]; k < loading.starts[level + 1]; ++k) {
    visit(static_cast<Index>(loading.indices[k]), loading.values[k]);
  }
}

void add_both(std::vector<Triplet>& triplets, Index row, Index column, double value) {
  triplets.emplace_back(row, column, value);
  if (row != column) triplets.emplace_back(column, row, value);
}

/// Adds the cross-products of two covariates from different terms. Rows that repeat a pair of
/// levels are summed first, which for nested terms leaves one entry for each level of the finer.
void tabulate_pair(const Term& fine, Index a, const Term& coarse, Index b, Index rows,
                   std::vector<Triplet>& triplets) {
  struct Run {
    Code partner = -1;
    double sum = 0;
  };
  std::vector<Run> runs(fine.n_levels);
  const auto close = [&](Index level) {
    if (runs[level].sum == 0) return;
    add_both(triplets, fine.first_effect + level * fine.width() + a,
             coarse.first_effect + runs[level].partner * coarse.width() + b, runs[level].sum);
  };
  const double *left = fine.covariates[a], *right = coarse.covariates[b];
  for (Index i = 0; i < rows; ++i) {
    Run& run = runs[fine.levels[i]];
    if (run.partner != coarse.levels[i]) {
      close(fine.levels[i]);
      run = {coarse.levels[i], 0};
    }
    run.sum += value_at(left, i) * value_at(right, i);
  }
  for (Index level = 0; level < fine.n_levels; ++level) close(level);
}

}  // namespace

Sparse random_rows(const Design& design) {
  double entries = 0;
  for (const Term& term : design.terms()) {
    for (Index i = 0; i < design.rows(); ++i) {
      const Code* starts = term.loading ? term.loading->starts + term.levels[i] : nullptr;
      entries += static_cast<double>(term.width()) * (starts ? starts[1] - starts[0] : 1);
    }
  }
  require_memory(8 * entries, "the random effects' columns", "Use fewer or smaller random terms.");
  Sparse out(design.n_effects(), design.rows());
  out.reserve(static_cast<Index>(entries));
  for (Index i = 0; i < design.rows(); ++i) {
    out.startVec(i);
    for (const Term& term : design.terms()) {
      for_each_source(term, term.levels[i], [&](Index source, double weight) {
        for (Index j = 0; j < term.width(); ++j) {
          const double value = weight * value_at(term.covariates[j], i);
          if (value != 0) out.insertBack(term.first_effect + source * term.width() + j, i) = value;
        }
      });
    }
  }
  out.finalize();
  return out;
}

Matrix relationship(const Term& term, const Code* rows, Index count) {
  Sparse chosen(term.n_sources(), count);
  for (Index i = 0; i < count; ++i) {
    chosen.startVec(i);
    for_each_source(term, term.levels[rows[i]],
                    [&](Index source, double weight) { chosen.insertBack(source, i) = weight; });
  }
  chosen.finalize();
  return sparse_square(transposed(chosen));
}

Sparse effect_map(const Design& design) {
  Index columns = 0;
  for (const Term& term : design.terms()) columns += term.n_levels * term.width();
  Sparse map(design.n_effects(), columns);
  Index column = 0;
  for (const Term& term : design.terms()) {
    for (Index level = 0; level < term.n_levels; ++level) {
      for (Index a = 0; a < term.width(); ++a, ++column) {
        map.startVec(column);
        for_each_source(term, level, [&](Index source, double weight) {
          for (Index b = a; b < term.width(); ++b) {
            if (term.whitening(a, b) == 0) continue;
            map.insertBack(term.first_effect + source * term.width() + b, column) =
                weight * term.whitening(a, b);
          }
        });
      }
    }
  }
  map.finalize();
  return map;
}

Sparse cross_tabulate(const Design& design) {
  std::vector<Triplet> triplets;
  const auto& terms = design.terms();
  for (Index k = 0; k < length(terms); ++k) {
    const Term& term = terms[k];
    for (Index a = 0; a < term.width(); ++a) {
      for (Index b = 0; b <= a; ++b) {
        const Vector sums = level_products(term.levels, design.rows(), term.n_levels,
                                           term.covariates[a], term.covariates[b]);
        for (Index level = 0; level < term.n_levels; ++level) {
          const Index first = term.first_effect + level * term.width();
          if (sums[level] != 0) add_both(triplets, first + a, first + b, sums[level]);
        }
      }
      for (Index l = 0; l < k; ++l) {
        for (Index b = 0; b < terms[l].width(); ++b) {
          if (term.n_levels >= terms[l].n_levels) {
            tabulate_pair(term, a, terms[l], b, design.rows(), triplets);
          } else {
            tabulate_pair(terms[l], b, term, a, design.rows(), triplets);
          }
        }
      }
    }
  }
  return from_triplets(design.n_effects(), design.n_effects(), triplets);
}

Matrix fixed_by_random(const Design& design) {
  const Index p = design.fixed().rank();
  Matrix out(p + 1, design.n_effects());
  for (const Term& term : design.terms()) {
    for (Index j = 0; j < term.width(); ++j) {
      out(Eigen::seqN(0, p), Eigen::seqN(term.first_effect + j, term.n_levels, term.width())) =
          product(design.fixed().to_basis(),
                  design.fixed().working_sums(term.levels, term.n_levels, term.covariates[j]));
    }
  }
  return out;
}

Vector random_sums(const Design& design, const Vector& column) {
  Vector out(design.n_effects());
  for (const Term& term : design.terms()) {
    for (Index j = 0; j < term.width(); ++j) {
      out(Eigen::seqN(term.first_effect + j, term.n_levels, term.width())) = level_products(
          term.levels, design.rows(), term.n_levels, term.covariates[j], column.data());
    }
  }
  return out;
}

Matrix times_blocks(const MatrixView& effects, const Matrix& block) {
  const Index width = block.rows();
  if (width == 1) return block(0, 0) * effects;
  Matrix out = Matrix::Zero(effects.rows(), effects.cols());
  for (Index b = 0; b < width; ++b) {
    for (Index a = 0; a < width; ++a) {
      if (block(a, b) == 0) continue;
      for (Index first = 0; first < effects.cols(); first += width) {
        out.col(first + b) += block(a, b) * effects.col(first + a);
      }
    }
  }
  return out;
}

std::vector<Matrix> random_covariances(const Design& design, const Vector& theta,
                                       const Direction& direction) {
  std::vector<Matrix> matrices;
  for (const Term& term : design.terms())
    matrices.push_back(term.covariance().matrix(theta, direction));
  return matrices;
}

Matrix times_terms(const Design& design, const std::vector<Matrix>& blocks,
                   const MatrixView& effects) {
  Matrix out(effects.rows(), effects.cols());
  for (Index t = 0; t < length(blocks); ++t) {
    const Term& term = design.terms()[t];
    out.middleCols(term.first_effect, term.n_effects()) =
        times_blocks(effects.middleCols(term.first_effect, term.n_effects()), blocks[t]);
  }
  return out;
}

}  // namespace kronmix::engine
