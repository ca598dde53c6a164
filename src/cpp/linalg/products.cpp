#include "linalg/products.h"

#include <algorithm>

#include "support/interrupt.h"

namespace kronmix::engine {
namespace {

/// Below these sizes, packing the operands for the blocked kernel costs more than it saves.
constexpr Index kSmallWork = 2000, kThin = 10, kShortColumn = 2048;

/// Calls `work(first, count)` over [0, total) in pieces of about a tenth of a second.
template <class Work>
void in_pieces(Index total, Index work_per_item, Work work) {
  const Index piece = std::max<Index>(128, 1'500'000'000 / std::max<Index>(work_per_item, 1));
  for (Index first = 0; first < total; first += piece) {
    work(first, std::min(piece, total - first));
    if (piece < total) poll_interrupt();
  }
}

/// out += scale * a * b by columns of `a`, for any expression `b`.
template <class Right>
void add_by_columns(MatrixRef out, double scale, const MatrixView& a, const Right& b) {
  const Index rows = a.rows();
  for (Index j = 0; j < out.cols(); ++j) {
    double* __restrict target = out.col(j).data();
    for (Index k = 0; k < a.cols(); ++k) {
      const double weight = scale * b(k, j);
      if (weight == 0) continue;
      const double* __restrict source = a.col(k).data();
      for (Index i = 0; i < rows; ++i) target[i] += weight * source[i];
    }
  }
}

bool by_columns(const MatrixRef& out, const MatrixView& a) {
  return out.size() * a.cols() < kSmallWork ||
         (a.cols() <= kThin && out.cols() <= kThin && a.rows() <= kShortColumn);
}

bool by_dots(const MatrixRef& out, const MatrixView& a) {
  return out.size() * a.rows() < kSmallWork || (out.size() <= 4 * kThin * kThin && a.rows() > 16);
}

/// out += scale * a' * b by dot products, over stretches of rows that stay in the cache.
void add_by_dots(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b,
                 bool lower) {
  for (Index first = 0; first < a.rows(); first += 512) {
    const Index count = std::min<Index>(512, a.rows() - first);
    for (Index j = 0; j < out.cols(); ++j) {
      for (Index i = lower ? j : 0; i < out.rows(); ++i) {
        out(i, j) += scale * a.col(i).segment(first, count).dot(b.col(j).segment(first, count));
      }
    }
  }
}

}  // namespace

void add_product(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b) {
  if (by_columns(out, a)) return add_by_columns(out, scale, a, b);
  in_pieces(a.cols(), out.size(), [&](Index first, Index count) {
    out.noalias() += scale * a.middleCols(first, count) * b.middleRows(first, count);
  });
}

void add_outer(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b) {
  if (by_columns(out, a)) return add_by_columns(out, scale, a, b.transpose());
  in_pieces(a.cols(), out.size(), [&](Index first, Index count) {
    out.noalias() += scale * a.middleCols(first, count) * b.middleCols(first, count).transpose();
  });
}

void add_inner(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b) {
  if (by_dots(out, a)) return add_by_dots(out, scale, a, b, false);
  in_pieces(a.rows(), out.size(), [&](Index first, Index count) {
    out.noalias() += scale * a.middleRows(first, count).transpose() * b.middleRows(first, count);
  });
}

void add_gram(MatrixRef out, double scale, const MatrixView& a) {
  if (by_dots(out, a)) return add_by_dots(out, scale, a, a, true);
  in_pieces(a.rows(), out.size() / 2, [&](Index first, Index count) {
    out.selfadjointView<Eigen::Lower>().rankUpdate(a.middleRows(first, count).transpose(), scale);
  });
}

void add_square(MatrixRef out, double scale, const MatrixView& a) {
  if (out.size() == 0) return;
  in_pieces(a.cols(), out.size() / 2, [&](Index first, Index count) {
    out.selfadjointView<Eigen::Lower>().rankUpdate(a.middleCols(first, count), scale);
  });
}

Matrix product(const MatrixView& a, const MatrixView& b) {
  Matrix out = Matrix::Zero(a.rows(), b.cols());
  add_product(out, 1, a, b);
  return out;
}

Matrix inner(const MatrixView& a, const MatrixView& b) {
  Matrix out = Matrix::Zero(a.cols(), b.cols());
  add_inner(out, 1, a, b);
  return out;
}

Matrix outer(const MatrixView& a, const MatrixView& b) {
  Matrix out = Matrix::Zero(a.rows(), b.rows());
  add_outer(out, 1, a, b);
  return out;
}

Matrix gram(const MatrixView& a) {
  Matrix out = Matrix::Zero(a.cols(), a.cols());
  add_gram(out, 1, a);
  mirror_lower(out);
  return out;
}

Matrix square(const MatrixView& a) {
  if (a.rows() * a.size() < kSmallWork) return outer(a, a);
  Matrix out = Matrix::Zero(a.rows(), a.rows());
  add_square(out, 1, a);
  mirror_lower(out);
  return out;
}

Matrix congruence(const MatrixView& basis, const MatrixView& middle) {
  return inner(basis, product(middle, basis));
}

Matrix symmetric_inner(const MatrixView& a, const MatrixView& b) {
  const Index size = a.cols(), panel = std::max<Index>(96, size / 12);
  Matrix out = Matrix::Zero(size, size);
  for (Index first = 0; first < size; first += panel) {
    const Index count = std::min(panel, size - first);
    add_inner(out.block(first, first, size - first, count), 1, a.rightCols(size - first),
              b.middleCols(first, count));
    poll_interrupt();
  }
  mirror_lower(out);
  return out;
}

Vector row_dots(const MatrixView& a, const MatrixView& b) {
  if (a.rows() == 1) return Vector::Constant(1, a.row(0).dot(b.row(0)));
  Vector out = Vector::Zero(a.rows());
  for (Index j = 0; j < a.cols(); ++j) out += a.col(j).cwiseProduct(b.col(j));
  return out;
}

void mirror_lower(MatrixRef a) {
  constexpr Index kTile = 32;
  const Index size = a.rows();
  for (Index top = 0; top < size; top += kTile) {
    for (Index j = top + 1; j < size; ++j) {
      for (Index i = top; i < std::min(top + kTile, j); ++i) a(i, j) = a(j, i);
    }
  }
}

}  // namespace kronmix::engine
