#include "linalg/products.h"

#include <algorithm>

#include "linalg/lapack.h"
#include "support/interrupt.h"

namespace kronmix::engine {
namespace {

/// Below these sizes, packing the operands for the blocked kernel costs more than it saves.
constexpr Index kSmallWork = 2000, kThin = 10, kShortColumn = 2048, kFewColumns = 64;

constexpr Index kStretch = 512, kTileRows = 4, kTileColumns = 3;
using Tile = Eigen::Matrix<double, kTileRows, kTileColumns>;

/// Calls `work(first, count, lapack)` over [0, total) in pieces of about a tenth of a second.
/// `lapack` is null unless that should do the piece.
template <class Work>
void in_pieces(Index total, Index work_per_item, Work work) {
  const Index piece = std::max<Index>(128, 1'500'000'000 / std::max<Index>(work_per_item, 1));
  for (Index first = 0; first < total; first += piece) {
    const Index count = std::min(piece, total - first);
    work(first, count, Lapack::for_job(static_cast<double>(count * work_per_item)));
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
  return out.size() * a.rows() < kSmallWork || (out.size() <= 4 * kThin * kThin && a.rows() > 16) ||
         (out.rows() <= kFewColumns && a.rows() >= kStretch / 2);
}

/// The dot products of a tile's columns of a and b. Its twelve sums stay in registers, and need
/// only seven loads a step. A tile that overhangs the matrix repeats the last column.
Tile tile_of_dots(const MatrixView& a, Index i, const MatrixView& b, Index j) {
  constexpr Index kLanes = EIGEN_IDEAL_MAX_ALIGN_BYTES / sizeof(double);
  using Lanes = Eigen::Array<double, kLanes, 1>;
  const double *left[kTileRows], *right[kTileColumns];
  for (Index r = 0; r < kTileRows; ++r) left[r] = a.col(std::min(i + r, a.cols() - 1)).data();
  for (Index c = 0; c < kTileColumns; ++c) right[c] = b.col(std::min(j + c, b.cols() - 1)).data();

  Lanes sums[kTileRows][kTileColumns];
  for (auto& row : sums) {
    for (Lanes& sum : row) sum.setZero();
  }
  const Index whole = a.rows() / kLanes * kLanes;
  for (Index k = 0; k < whole; k += kLanes) {
    for (Index r = 0; r < kTileRows; ++r) {
      for (Index c = 0; c < kTileColumns; ++c)
        sums[r][c] += Lanes::Map(left[r] + k) * Lanes::Map(right[c] + k);
    }
  }
  Tile tile;
  for (Index r = 0; r < kTileRows; ++r) {
    for (Index c = 0; c < kTileColumns; ++c) tile(r, c) = sums[r][c].sum();
  }
  for (Index k = whole; k < a.rows(); ++k) {
    tile += Tile::NullaryExpr([&](Index r, Index c) { return left[r][k] * right[c][k]; });
  }
  return tile;
}

void add_by_tiles(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b,
                  bool lower) {
  for (Index j = 0; j < out.cols(); j += kTileColumns) {
    for (Index i = lower ? j : 0; i < out.rows(); i += kTileRows) {
      const Tile tile = tile_of_dots(a, i, b, j);
      for (Index c = 0; c < std::min(kTileColumns, out.cols() - j); ++c) {
        for (Index r = 0; r < std::min(kTileRows, out.rows() - i); ++r) {
          if (!lower || i + r >= j + c) out(i + r, j + c) += scale * tile(r, c);
        }
      }
    }
  }
}

/// out += scale * a' * b by dot products, over stretches of rows that stay in the cache.
void add_by_dots(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b,
                 bool lower) {
  if (a.rows() <= kThin && out.size() <= kThin * kThin) {  // too short to repay a vector's setup
    for (Index j = 0; j < out.cols(); ++j) {
      for (Index i = lower ? j : 0; i < out.rows(); ++i) {
        double sum = 0;
        for (Index k = 0; k < a.rows(); ++k) sum += a(k, i) * b(k, j);
        out(i, j) += scale * sum;
      }
    }
    return;
  }
  const bool fills_tiles = std::min(out.rows(), out.cols()) >= kTileColumns;
  for (Index first = 0; first < a.rows(); first += kStretch) {
    const Index count = std::min(kStretch, a.rows() - first);
    if (fills_tiles) {
      add_by_tiles(out, scale, a.middleRows(first, count), b.middleRows(first, count), lower);
    } else {
      for (Index j = 0; j < out.cols(); ++j) {
        for (Index i = lower ? j : 0; i < out.rows(); ++i)
          out(i, j) += scale * a.col(i).segment(first, count).dot(b.col(j).segment(first, count));
      }
    }
    if (out.size() > kSmallWork) poll_interrupt();
  }
}

}  // namespace

void add_product(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b) {
  if (by_columns(out, a)) return add_by_columns(out, scale, a, b);
  in_pieces(a.cols(), out.size(), [&](Index first, Index count, const Lapack* lapack) {
    if (lapack)
      return lapack->add_product(out, scale, a.middleCols(first, count), false,
                                 b.middleRows(first, count), false);
    out.noalias() += scale * a.middleCols(first, count) * b.middleRows(first, count);
  });
}

void add_outer(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b) {
  if (by_columns(out, a)) return add_by_columns(out, scale, a, b.transpose());
  in_pieces(a.cols(), out.size(), [&](Index first, Index count, const Lapack* lapack) {
    if (lapack)
      return lapack->add_product(out, scale, a.middleCols(first, count), false,
                                 b.middleCols(first, count), true);
    out.noalias() += scale * a.middleCols(first, count) * b.middleCols(first, count).transpose();
  });
}

void add_inner(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b) {
  if (by_dots(out, a)) return add_by_dots(out, scale, a, b, false);
  in_pieces(a.rows(), out.size(), [&](Index first, Index count, const Lapack* lapack) {
    if (lapack)
      return lapack->add_product(out, scale, a.middleRows(first, count), true,
                                 b.middleRows(first, count), false);
    out.noalias() += scale * a.middleRows(first, count).transpose() * b.middleRows(first, count);
  });
}

void add_gram(MatrixRef out, double scale, const MatrixView& a) {
  if (by_dots(out, a)) return add_by_dots(out, scale, a, a, true);
  in_pieces(a.rows(), out.size() / 2, [&](Index first, Index count, const Lapack* lapack) {
    if (lapack) return lapack->add_square(out, scale, a.middleRows(first, count), true);
    out.selfadjointView<Eigen::Lower>().rankUpdate(a.middleRows(first, count).transpose(), scale);
  });
}

void add_square(MatrixRef out, double scale, const MatrixView& a) {
  if (out.size() == 0) return;
  in_pieces(a.cols(), out.size() / 2, [&](Index first, Index count, const Lapack* lapack) {
    if (lapack) return lapack->add_square(out, scale, a.middleCols(first, count), false);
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
  constexpr Index kSide = 32;
  const Index size = a.rows();
  for (Index top = 0; top < size; top += kSide) {
    for (Index j = top + 1; j < size; ++j) {
      for (Index i = top; i < std::min(top + kSide, j); ++i) a(i, j) = a(j, i);
    }
  }
}

}  // namespace kronmix::engine
