#include "design/coded_matrix.h"

#include <algorithm>

#include "support/interrupt.h"
#include "support/scatter.h"

namespace kronmix::engine {
namespace {

constexpr Index kChunk = 512;

auto stretch(const double* column, Index first, Index count) {
  return Eigen::Map<const Eigen::ArrayXd>(column + first, count);
}

/// Calls `use(column)` with a function from a row of the chunk to the slot's column in it.
template <class Use>
void with_columns_of(const CodedMatrix::Slot& slot, Index first_row, Use use) {
  const Index first = slot.first, stride = slot.stride;
  if (!slot.cells) return use([=](Index) { return first; });
  const Code* cells = slot.cells + first_row;
  use([=](Index i) { return first + stride * cells[i]; });
}

}  // namespace

CodedMatrix::CodedMatrix(Index rows, Index columns, std::vector<Slot> slots,
                         const double* row_scale)
    : rows_(rows), columns_(columns), slots_(std::move(slots)), row_scale_(row_scale) {
  uncoded_ = std::partition(slots_.begin(), slots_.end(), [](const Slot& s) { return !s.cells; }) -
             slots_.begin();
}

template <class Visit>
void CodedMatrix::for_each_chunk(const double* multiplier, Visit visit) const {
  Matrix buffer(std::min(kChunk, rows_), length(slots_));
  for (Index first = 0; first < rows_; first += kChunk) {
    const Index count = std::min(kChunk, rows_ - first);
    for (Index s = 0; s < length(slots_); ++s) {
      auto values = buffer.col(s).head(count).array();
      if (slots_[s].values) {
        values = stretch(slots_[s].values, first, count) - slots_[s].shift;
      } else if (first == 0 || row_scale_ || multiplier) {
        values.setOnes();
      }
      if (row_scale_) values *= stretch(row_scale_, first, count);
      if (multiplier) values *= stretch(multiplier, first, count);
    }
    visit(first, buffer.topRows(count));
    if (first / kChunk % 16 == 15) poll_interrupt();
  }
}

Matrix CodedMatrix::gram() const {
  // Each product of two slots lands in one triangle or the other; they are merged at the end.
  Matrix half = Matrix::Zero(columns_, columns_), plain = Matrix::Zero(uncoded_, uncoded_);
  for_each_chunk(nullptr, [&](Index first, const MatrixView& values) {
    add_gram(plain, 1, values.leftCols(uncoded_));
    for (Index a = uncoded_; a < length(slots_); ++a) {
      for (Index b = 0; b <= a; ++b) {
        const double *left = values.col(a).data(), *right = values.col(b).data();
        with_columns_of(slots_[a], first, [&](auto row) {
          with_columns_of(slots_[b], first, [&](auto column) {
            scatter(
                half.data(), values.rows(), [&](Index i) { return row(i) + columns_ * column(i); },
                [&](Index i) { return left[i] * right[i]; });
          });
        });
      }
    }
  });
  for (Index a = 0; a < uncoded_; ++a) {
    for (Index b = 0; b <= a; ++b) half(slots_[a].first, slots_[b].first) = plain(a, b);
  }
  Matrix whole = half + half.transpose();
  whole.diagonal() = half.diagonal();
  return whole;
}

Matrix CodedMatrix::level_sums(const Code* levels, Index n_levels, const double* multiplier) const {
  Matrix sums = Matrix::Zero(columns_, n_levels);
  // Slots without cells go four at a time, each row as one vector.
  const Index height = columns_, grouped = uncoded_ % 4 == 1 ? uncoded_ - 1 : uncoded_;
  std::vector<Eigen::Matrix4Xd> fours((grouped + 3) / 4,
                                      Eigen::Matrix4Xd::Zero(4, grouped > 0 ? n_levels : 0));
  for_each_chunk(multiplier, [&](Index first, const MatrixView& values) {
    const Code* level = levels + first;
    for (Index s = 0; s < grouped; s += 4) {
      const auto slot = [&](Index k) { return values.col(std::min(s + k, grouped - 1)).data(); };
      const double *a = slot(0), *b = slot(1), *c = slot(2), *d = slot(3);
      double* out = fours[s / 4].data();
      interleave(values.rows(), [&](Index i) {
        Eigen::Map<Eigen::Array4d>(out + 4 * static_cast<Index>(level[i])) +=
            Eigen::Array4d(a[i], b[i], c[i], d[i]);
      });
    }
    for (Index s = grouped; s < length(slots_); ++s) {
      const double* value = values.col(s).data();
      with_columns_of(slots_[s], first, [&](auto column) {
        scatter(
            sums.data(), values.rows(), [&](Index i) { return column(i) + height * level[i]; },
            [&](Index i) { return value[i]; });
      });
    }
  });
  for (Index first = 0; first < n_levels && grouped > 0; first += kChunk) {
    const Index count = std::min(kChunk, n_levels - first);
    for (Index s = 0; s < grouped; ++s)
      sums.row(slots_[s].first).segment(first, count) =
          fours[s / 4].row(s % 4).segment(first, count);
  }
  return sums;
}

Vector CodedMatrix::subtract_and_project(const Vector& coefficients, Vector& vector) const {
  Vector projection = Vector::Zero(columns_);
  for_each_chunk(nullptr, [&](Index first, const MatrixView& values) {
    auto part = vector.segment(first, values.rows());
    for (Index s = 0; s < length(slots_) && coefficients.size() > 0; ++s) {
      if (s < uncoded_) {
        part -= coefficients[slots_[s].first] * values.col(s);
        continue;
      }
      with_columns_of(slots_[s], first, [&](auto column) {
        for (Index i = 0; i < part.size(); ++i) part[i] -= coefficients[column(i)] * values(i, s);
      });
    }
    for (Index s = 0; s < length(slots_); ++s) {
      if (s < uncoded_) {
        projection[slots_[s].first] += values.col(s).dot(part);
        continue;
      }
      with_columns_of(slots_[s], first, [&](auto column) {
        scatter(projection.data(), part.size(), column,
                [&](Index i) { return values(i, s) * part[i]; });
      });
    }
  });
  return projection;
}

void CodedMatrix::add_row_times(Index row, const Matrix& basis_transposed,
                                Eigen::Ref<Vector> out) const {
  const double scale = value_at(row_scale_, row);
  for (const Slot& slot : slots_) {
    out += scale * slot.value(row) * basis_transposed.col(slot.column(row));
  }
}

Matrix CodedMatrix::times(const MatrixView& basis) const {
  Matrix out = Matrix::Zero(rows_, basis.cols()), plain(uncoded_, basis.cols());
  for (Index s = 0; s < uncoded_; ++s) plain.row(s) = basis.row(slots_[s].first);
  for_each_chunk(nullptr, [&](Index first, const MatrixView& values) {
    auto part = out.middleRows(first, values.rows());
    add_product(part, 1, values.leftCols(uncoded_), plain);
    for (Index s = uncoded_; s < length(slots_); ++s) {
      with_columns_of(slots_[s], first, [&](auto column) {
        for (Index j = 0; j < part.cols(); ++j) {
          for (Index i = 0; i < part.rows(); ++i) part(i, j) += values(i, s) * basis(column(i), j);
        }
      });
    }
  });
  return out;
}

}  // namespace kronmix::engine
