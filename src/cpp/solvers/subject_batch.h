#pragma once

#include "solvers/solver.h"

// The kernels of the subjects solver. Each scalar of the q x q algebra is a column with an entry
// for each subject of a batch, and a batch is small enough to stay in the cache.

namespace kronmix::engine {

/// A view of some subjects' reduced data: T, upper triangular, and B = T'^-1 Z'D.
class SubjectBatch {
 public:
  static Index numbers_per_subject(Index q, Index columns) { return q * (q + columns); }
  SubjectBatch(double* storage, Index size, Index q, Index columns)
      : t_(storage, size, q * q), data_(storage + size * q * q, size * q, columns), q_(q) {}

  Index size() const { return t_.rows(); }
  Index q() const { return q_; }

  auto t(Index a, Index b) { return t_.col(a * q_ + b); }
  auto t(Index a, Index b) const { return t_.col(a * q_ + b); }
  /// Row a of every subject's B.
  auto data(Index a) { return data_.middleRows(a * size(), size()); }
  /// All of those, one under another.
  MatrixView data() const { return data_; }

  /// Turns the upper triangle of Z'Z, put in place of T, into T. Returns the sum of the ranks.
  Index triangulate();
  /// Turns some columns of Z'D, put in place of B, into B.
  void reduce(Index first, Index count);

 private:
  Eigen::Map<Matrix> t_, data_;
  Index q_;
};

/// Sums over subjects of products of Omega = Z'V^-1 Z and U = Z'V^-1 E, from which any derivative
/// in G follows.
class SubjectMoments {
 public:
  void reset(Index q, Index columns);
  void finish() { mirror_lower(u_u_); }

  /// The derivative of the deviance in G.
  Matrix gradient(const Gls& gls) const;
  /// Fills all but the curvature, for these derivatives of G.
  void contract(const std::vector<Entries>& derivatives, Sums& sums) const;

 private:
  friend class BatchCholesky;
  static Index pair(Index a, Index b) { return a >= b ? a * (a + 1) / 2 + b : b * (b + 1) / 2 + a; }
  auto u_u(Index a, Index b) const {
    return u_u_.block(a * columns_, b * columns_, columns_, columns_);
  }

  Index q_ = 0, columns_ = 0;
  Vector omega_;     ///< Omega, by `pair`.
  Matrix omega_by_;  ///< Omega times (Omega - 2 Ux Ux'), and then Omega times u u', for the last
                     ///< column u of U.
  Matrix u_u_;       ///< Each row of U times each other.
};

/// The Cholesky factors L of T G T' + residual * I for one batch, and room to work with them.
class BatchCholesky {
 public:
  /// False if one of the matrices is not positive definite.
  bool factorize(const SubjectBatch& batch, const Matrix& g, double residual);
  void add_likelihood(double& log_det, Matrix& cross) const;
  void add_moments(const SubjectBatch& batch, const Gls& gls, SubjectMoments& moments);
  /// For each move dG of G, and the fixed columns of U: adds U'dG U to its `singles`, and U'dG
  /// Omega dG U to the lower triangle of `doubles`.
  void add_quadratic_forms(const SubjectBatch& batch, const Gls& gls,
                           const std::vector<Matrix>& moves, std::vector<Matrix>& singles,
                           Matrix& doubles);

 private:
  /// L(a, b), except that the diagonal holds reciprocals.
  auto l(Index a, Index b) { return l_.col(a * q_ + b); }
  /// Solves L x = b, for q blocks of rows one under another.
  void solve(Matrix& stacked);
  /// Sets `t_` to L^-1 T and `e_` to L^-1 B root, so that Omega = t_'t_ and U = t_'e_.
  void whiten(const SubjectBatch& batch, const Gls& gls);

  Index q_ = 0;
  Eigen::ArrayXXd l_, tg_;
  Matrix whitened_, t_, e_, u_, omega_, by_;
};

}  // namespace kronmix::engine
