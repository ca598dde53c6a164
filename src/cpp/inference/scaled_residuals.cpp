#include "inference/scaled_residuals.h"

#include <algorithm>
#include <map>

#include "design/patterns.h"
#include "design/random_matrix.h"
#include "design/row_covariance.h"
#include "kronmix/error.h"
#include "linalg/cholesky.h"
#include "support/interrupt.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

constexpr Index kRowsAtOnce = 128;  ///< Rows that are simply factorized.

using Rows = std::vector<Code>;

Matrix root_of_v(Matrix covariance) {
  if (!cholesky(covariance))
    throw ModelError("V is too nearly singular to scale the residuals by.");
  return covariance;
}

Vector by_factorization(const Design& design, const Vector& theta, const Rows& rows,
                        Vector values) {
  require_memory(2 * std::pow(length(rows), 2), "scaling the residuals of so many related rows",
                 "Use the Pearson or studentized residuals.");
  solve_lower(root_of_v(RowCovariance(design, rows, true).matrix(theta)), values);
  return values;
}

/// In a Markov series, only the nearest earlier row on either side tells anything about a row.
Vector by_neighbours(const Design& design, const Vector& theta, const Rows& rows,
                     const Vector& all) {
  std::map<double, Code> seen;
  Vector out(length(rows));
  for (Index i = 0; i < length(rows); ++i) {
    const auto own =
        seen.emplace(design.residual().factors[0]->place(design.position(rows[i], 0)), rows[i])
            .first;
    Rows near;
    if (own != seen.begin()) near.push_back(std::prev(own)->second);
    if (std::next(own) != seen.end()) near.push_back(std::next(own)->second);
    near.push_back(rows[i]);
    out[i] = by_factorization(design, theta, near, all(near))[length(near) - 1];
  }
  return out;
}

/// A Kalman filter whose state is the random effects. `z` has a row for each that these rows touch.
Vector by_filtering(const Design& design, const Vector& theta, const Rows& rows, const Sparse& z,
                    Matrix covariance, Vector values) {
  Vector mean = Vector::Zero(z.rows());
  for (Index first = 0; first < length(rows); first += kRowsAtOnce) {
    const Index count = std::min(kRowsAtOnce, length(rows) - first);
    const Sparse batch = z.middleCols(first, count);
    Matrix gain = times_sparse(covariance, batch).transpose();
    Matrix innovation = times_sparse(gain, batch);
    for (Index i = 0; i < count; ++i)
      innovation(i, i) += theta[design.variance_parameter(rows[first + i])];
    const Matrix root = root_of_v(std::move(innovation));
    auto own = values.segment(first, count);
    own -= times_sparse(mean.transpose(), batch).transpose();
    solve_lower(root, own);
    solve_lower(root, gain);
    add_inner(mean, 1, gain, own);
    add_gram(covariance, -1, gain);
    mirror_lower(covariance);
    poll_interrupt();
  }
  return values;
}

/// The effects that some rows touch, with the whole of each source.
class LocalEffects {
 public:
  LocalEffects(const Design& design, const Vector& theta)
      : design_(design),
        z_(random_rows(design)),
        g_(random_covariances(design, theta)),
        place_(z_.rows(), -1) {}

  /// Z' on these rows, over those effects. Blocks share no effects, so nothing needs resetting.
  Sparse columns(const Rows& rows) {
    sources_.clear();
    size_ = 0;
    std::vector<Triplet> entries;
    for (Index i = 0; i < length(rows); ++i) {
      for (Sparse::InnerIterator entry(z_, rows[i]); entry; ++entry) {
        if (place_[entry.row()] < 0) add_source_of(entry.row());
        entries.emplace_back(place_[entry.row()], i, entry.value());
      }
    }
    return from_triplets(size_, length(rows), entries);
  }

  /// Of the effects of the last `columns`.
  Matrix covariance() const {
    require_memory(std::pow(size_, 2), "scaling the residuals of so many crossed effects",
                   "Use the Pearson or studentized residuals.");
    Matrix out = Matrix::Zero(size_, size_);
    for (const auto& [first, term] : sources_)
      out.block(first, first, g_[term].rows(), g_[term].rows()) = g_[term];
    return out;
  }

 private:
  void add_source_of(Index effect) {
    Index t = 0;
    while (effect >= design_.terms()[t].first_effect + design_.terms()[t].n_effects()) ++t;
    const Term& term = design_.terms()[t];
    sources_.emplace_back(size_, t);
    const Index first = effect - (effect - term.first_effect) % term.width();
    for (Index j = 0; j < term.width(); ++j) place_[first + j] = size_++;
  }

  const Design& design_;
  Sparse z_;
  std::vector<Matrix> g_;
  std::vector<Index> place_;
  std::vector<std::pair<Index, Index>> sources_;  ///< The first place, and the term.
  Index size_ = 0;
};

}  // namespace

Vector scaled_residuals(const Design& design, const Vector& theta, const Vector& residuals) {
  const Partition blocks = independent_blocks(design, true);
  const Members members(blocks.codes.data(), design.rows(), blocks.size);
  const auto& factors = design.residual().factors;
  const bool markov = design.terms().empty() && factors.size() == 1 && factors[0]->traits().markov;
  std::optional<LocalEffects> effects;
  Vector out(design.rows());
  for (Index block = 0; block < blocks.size; ++block) {
    const Rows rows(members.begin(block), members.end(block));
    poll_interrupt();
    if (length(rows) > kRowsAtOnce && markov) {
      out(rows) = by_neighbours(design, theta, rows, residuals);
      continue;
    }
    if (length(rows) > kRowsAtOnce && design.diagonal_residual()) {
      if (!effects) effects.emplace(design, theta);
      const Sparse z = effects->columns(rows);
      if (2 * z.rows() < length(rows)) {
        out(rows) = by_filtering(design, theta, rows, z, effects->covariance(), residuals(rows));
        continue;
      }
    }
    out(rows) = by_factorization(design, theta, rows, residuals(rows));
  }
  return out;
}

}  // namespace kronmix::engine
