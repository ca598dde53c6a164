#pragma once

#include "linalg/products.h"

namespace kronmix::engine {

/// A tall matrix with the same few entries in every row, one for each slot. Work on it costs
/// O(rows * slots), however many columns the cells spread the slots over.
class CodedMatrix {
 public:
  /// Row i has (values[i] - shift) * row_scale[i] in column first + stride * cells[i].
  struct Slot {
    const Code* cells;     ///< Null: 0.
    const double* values;  ///< Null: 1.
    double shift;
    Index first, stride;

    Index column(Index row) const { return cells ? first + stride * cells[row] : first; }
    double value(Index row) const { return values ? values[row] - shift : 1; }
  };

  CodedMatrix() = default;
  CodedMatrix(Index rows, Index columns, std::vector<Slot> slots, const double* row_scale);

  Index rows() const { return rows_; }
  Index columns() const { return columns_; }

  CodedMatrix with_row_scale(const double* row_scale) const {
    CodedMatrix scaled = *this;
    scaled.row_scale_ = row_scale;
    return scaled;
  }

  Matrix gram() const;

  /// Column l is the sum of multiplier[i] * row i over the rows at level l. Null multiplies by 1.
  Matrix level_sums(const Code* levels, Index n_levels, const double* multiplier) const;

  /// vector -= this * coefficients, unless they are empty. Returns this' * vector, after that.
  Vector subtract_and_project(const Vector& coefficients, Vector& vector) const;

  /// out += (row `row` * basis)', given the transpose of the basis.
  void add_row_times(Index row, const Matrix& basis_transposed, Eigen::Ref<Vector> out) const;

  /// this * basis
  Matrix times(const MatrixView& basis) const;

 private:
  /// Calls `visit(first_row, values)`, where values has a column for each slot.
  template <class Visit>
  void for_each_chunk(const double* multiplier, Visit visit) const;

  Index rows_ = 0, columns_ = 0;
  std::vector<Slot> slots_;  ///< Those without cells come first.
  Index uncoded_ = 0;
  const double* row_scale_ = nullptr;
};

}  // namespace kronmix::engine
