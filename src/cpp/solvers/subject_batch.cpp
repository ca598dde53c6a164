#include "solvers/subject_batch.h"

namespace kronmix::engine {
namespace {

// The loops that everything here is made of. Eigen's expressions cost more to set up than a short
// batch does to process.

inline void add_times(double* __restrict out, double sign, const double* __restrict a,
                      const double* __restrict b, Index size) {
  for (Index i = 0; i < size; ++i) out[i] += sign * a[i] * b[i];
}

inline void scale_by(double* __restrict out, const double* __restrict a, Index size) {
  for (Index i = 0; i < size; ++i) out[i] *= a[i];
}

/// The sum of the logarithms, with one logarithm for each four numbers. They are reciprocal
/// standard deviations, so four cannot overflow.
double log_of_product(const double* values, Index size) {
  double sum = 0;
  Index i = 0;
  for (; i + 4 <= size; i += 4)
    sum += std::log(values[i] * values[i + 1] * values[i + 2] * values[i + 3]);
  for (; i < size; ++i) sum += std::log(values[i]);
  return sum;
}

}  // namespace

Index SubjectBatch::triangulate() {
  Index rank = 0;
  for (Index a = 0; a < q_; ++a) {
    const Eigen::ArrayXd negligible = 1e-14 * t(a, a);
    for (Index b = a; b < q_; ++b) {
      for (Index k = 0; k < a; ++k)
        add_times(t(a, b).data(), -1, t(k, a).data(), t(k, b).data(), size());
    }
    const auto independent = t(a, a).array() > negligible;
    rank += independent.count();
    const Eigen::ArrayXd scale = independent.select(t(a, a).array().sqrt().inverse(), 0);
    for (Index b = a; b < q_; ++b) scale_by(t(a, b).data(), scale.data(), size());
  }
  return rank;
}

void SubjectBatch::reduce(Index first, Index count) {
  for (Index a = 0; a < q_; ++a) {
    const Eigen::ArrayXd scale = (t(a, a).array() > 0).select(t(a, a).array().inverse(), 0);
    for (Index j = first; j < first + count; ++j) {
      double* own = &data_(a * size(), j);
      for (Index k = 0; k < a; ++k)
        add_times(own, -1, t(k, a).data(), &data_(k * size(), j), size());
      scale_by(own, scale.data(), size());
    }
  }
}

bool BatchCholesky::factorize(const SubjectBatch& batch, const Matrix& g, double residual) {
  const Index size = batch.size();
  q_ = batch.q();
  l_.setZero(size, q_ * q_);
  for (Index a = 0; a < q_; ++a) {
    tg_.setZero(size, q_);  // row a of T G
    for (Index j = 0; j < q_; ++j) {
      for (Index k = a; k < q_; ++k) tg_.col(j) += g(k, j) * batch.t(a, k).array();
    }
    for (Index b = 0; b <= a; ++b) {
      double* own = l(a, b).data();
      for (Index k = b; k < q_; ++k) add_times(own, 1, &tg_(0, k), batch.t(b, k).data(), size);
      for (Index k = 0; k < b; ++k) add_times(own, -1, l(a, k).data(), l(b, k).data(), size);
      if (b < a) scale_by(own, l(b, b).data(), size);
    }
    l(a, a) += residual;
    if (!(l(a, a).minCoeff() > 0)) return false;
    l(a, a) = l(a, a).sqrt().inverse();
  }
  whitened_ = batch.data();
  solve(whitened_);
  return true;
}

void BatchCholesky::solve(Matrix& stacked) {
  const Index size = l_.rows();
  for (Index j = 0; j < stacked.cols(); ++j) {
    for (Index a = 0; a < q_; ++a) {
      double* own = &stacked(a * size, j);
      for (Index k = 0; k < a; ++k) add_times(own, -1, l(a, k).data(), &stacked(k * size, j), size);
      scale_by(own, l(a, a).data(), size);
    }
  }
}

void BatchCholesky::add_likelihood(double& log_det, Matrix& cross) const {
  for (Index a = 0; a < q_; ++a)
    log_det -= 2 * log_of_product(l_.col(a * q_ + a).data(), l_.rows());
  add_gram(cross, 1, whitened_);
}

void BatchCholesky::whiten(const SubjectBatch& batch, const Gls& gls) {
  const Index size = batch.size();
  t_.resize(size * q_, q_);
  for (Index a = 0; a < q_; ++a) {
    for (Index b = 0; b < q_; ++b) t_.col(b).segment(a * size, size) = batch.t(a, b);
  }
  solve(t_);
  e_.setZero(size * q_, gls.rank() + 1);
  add_product(e_, 1, whitened_, gls.root);
}

void BatchCholesky::add_quadratic_forms(const SubjectBatch& batch, const Gls& gls,
                                        const std::vector<Matrix>& moves,
                                        std::vector<Matrix>& singles, Matrix& doubles) {
  const Index size = batch.size(), p = gls.rank();
  whiten(batch, gls);
  Matrix moved;  // t_ M t_' e_
  Vector middle;
  for (Index d = 0; d < length(moves); ++d) {
    const Matrix t_m = product(t_, moves[d]);
    moved.setZero(size * q_, p);
    for (Index a = 0; a < q_; ++a) {
      for (Index b = 0; b < q_; ++b) {
        middle = row_dots(t_m.middleRows(a * size, size), t_.middleRows(b * size, size));
        for (Index j = 0; j < p; ++j)
          add_times(&moved(a * size, j), 1, middle.data(), &e_(b * size, j), size);
      }
    }
    add_inner(singles[d], 1, e_.leftCols(p), moved);
    add_gram(doubles, 1, moved);
  }
}

void BatchCholesky::add_moments(const SubjectBatch& batch, const Gls& gls,
                                SubjectMoments& moments) {
  const Index size = batch.size(), p = gls.rank(), pairs = moments.omega_.size();
  whiten(batch, gls);
  u_.setZero(size, q_ * (p + 1));
  omega_.setZero(size, pairs);
  by_.setZero(size, 2 * pairs);
  const auto u_entry = [&](Index a, Index j) { return &u_(0, a * (p + 1) + j); };
  for (Index a = 0; a < q_; ++a) {
    for (Index k = 0; k < q_; ++k) {
      const double* left = &t_(k * size, a);
      for (Index j = 0; j <= p; ++j) add_times(u_entry(a, j), 1, left, &e_(k * size, j), size);
      for (Index b = 0; b <= a; ++b)
        add_times(&omega_(0, moments.pair(a, b)), 1, left, &t_(k * size, b), size);
    }
    for (Index b = 0; b <= a; ++b) {
      const Index pair = moments.pair(a, b);
      by_.col(pair) = omega_.col(pair);
      for (Index j = 0; j < p && gls.restricted; ++j) {
        add_times(&by_(0, pair), -2, u_entry(a, j), u_entry(b, j), size);
      }
      add_times(&by_(0, pairs + pair), 1, u_entry(a, p), u_entry(b, p), size);
    }
  }
  for (Index pair = 0; pair < pairs; ++pair) moments.omega_[pair] += omega_.col(pair).sum();
  add_inner(moments.omega_by_, 1, omega_, by_);
  add_gram(moments.u_u_, 1, u_);
}

void SubjectMoments::reset(Index q, Index columns) {
  q_ = q;
  columns_ = columns;
  omega_.setZero(q * (q + 1) / 2);
  omega_by_.setZero(omega_.size(), 2 * omega_.size());
  u_u_.setZero(q * columns, q * columns);
}

Matrix SubjectMoments::gradient(const Gls& gls) const {
  Matrix out = unpack(omega_.data(), q_);
  for (Index a = 0; a < q_; ++a) {
    for (Index b = 0; b < q_; ++b)
      out(a, b) -= u_u(a, b).diagonal().tail(gls.restricted ? columns_ : 1).sum();
  }
  return out;
}

void SubjectMoments::contract(const std::vector<Entries>& derivatives, Sums& sums) const {
  for (Index i = 0; i < length(derivatives); ++i) {
    derivatives[i].for_each([&](Index a, Index b, double left) {
      sums.traces[i] += left * omega_[pair(a, b)];
      sums.quadratic_forms[i] += left * u_u(a, b);
    });
    for (Index j = 0; j <= i; ++j) {
      double both = 0, of_residual = 0;
      derivatives[i].for_each([&](Index a, Index b, double left) {
        derivatives[j].for_each([&](Index c, Index d, double right) {
          const Index row = pair(b, c), column = pair(d, a);
          both += left * right * omega_by_(row, column);
          of_residual += left * right * omega_by_(row, omega_.size() + column);
        });
      });
      sums.pairs(i, j) += both;
      sums.residual_pairs(i, j) += of_residual;
    }
  }
}

}  // namespace kronmix::engine
