#include "design/random_matrix.h"

#include "support/memory.h"
#include "support/scatter.h"

namespace kronmix::engine {
namespace {

/// Calls `visit(latent, weight)` for each latent of a level.
template <class Visit>
void for_each_latent(const Term& term, Index level, Visit visit) {
  const Relationship::RootRow row = term.relationship->root_row(level);
  for (Index k = 0; k < row.size; ++k) visit(row.column(k), row.values[k]);
}

}  // namespace

double random_entries(const Design& design) {
  double entries = 0;
  for (const Term& term : design.terms()) {
    Index own = term.related() ? 0 : design.rows();
    for (Index i = 0; i < design.rows() && term.related(); ++i)
      own += term.relationship->root_row(term.levels[i]).size;
    entries += static_cast<double>(own * term.width());
  }
  return entries;
}

Sparse random_rows(const Design& design) {
  const double entries = random_entries(design);
  require_memory(8 * entries, "the random effects' columns", "Use fewer or smaller random terms.");
  Sparse out(design.n_effects(), design.rows());
  out.reserve(static_cast<Index>(entries));
  for (Index i = 0; i < design.rows(); ++i) {
    out.startVec(i);
    for (const Term& term : design.terms()) {
      for_each_latent(term, term.levels[i], [&](Index latent, double weight) {
        for (Index j = 0; j < term.width(); ++j) {
          const double value = weight * value_at(term.covariates[j], i);
          if (value != 0) out.insertBack(term.first_effect + latent * term.width() + j, i) = value;
        }
      });
    }
  }
  out.finalize();
  return out;
}

Matrix relationship(const Term& term, const Code* rows, Index count) {
  std::vector<Code> levels(count);
  for (Index i = 0; i < count; ++i) levels[i] = term.levels[rows[i]];
  return term.relationship->among(levels);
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
        for_each_latent(term, level, [&](Index latent, double weight) {
          for (Index b = a; b < term.width(); ++b) {
            if (term.whitening(a, b) == 0) continue;
            map.insertBack(term.first_effect + latent * term.width() + b, column) =
                weight * term.whitening(a, b);
          }
        });
      }
    }
  }
  map.finalize();
  return map;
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

Matrix correlated(const Design& design, Matrix effects, bool both_ways) {
  for (const Term& term : design.terms()) {
    Eigen::Map<Matrix> by_level(effects.data() + effects.rows() * term.first_effect,
                                effects.rows() * term.width(), term.n_latent());
    term.relationship->correlate(by_level, both_ways);
  }
  return effects;
}

Vector random_part_times(const Design& design, const std::vector<Matrix>& g, const Vector& column) {
  if (design.has_related_levels()) {
    const Sparse z = random_rows(design);
    const Matrix sums = times_sparse_transposed(column.transpose(), z);
    return times_sparse(correlated(design, times_terms(design, g, sums), true), z).transpose();
  }
  const Index rows = design.rows();
  Vector out = Vector::Zero(rows);
  for (Index t = 0; t < length(g); ++t) {
    const Term& term = design.terms()[t];
    Matrix sums(term.n_levels, term.width());
    for (Index a = 0; a < term.width(); ++a)
      sums.col(a) =
          level_products(term.levels, rows, term.n_levels, term.covariates[a], column.data());
    const Matrix effects = product(sums, g[t]);
    for (Index a = 0; a < term.width(); ++a) {
      for (Index i = 0; i < rows; ++i)
        out[i] += value_at(term.covariates[a], i) * effects(term.levels[i], a);
    }
  }
  return out;
}

}  // namespace kronmix::engine
