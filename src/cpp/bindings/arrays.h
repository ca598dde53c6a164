#pragma once

#include <pybind11/stl.h>

#include <tuple>

#include "bindings/common.h"
#include "design/specification.h"

// Conversions between NumPy's arrays and the engine's.

namespace kronmix::bindings {

/// SciPy's indptr, indices and data, and the number of columns.
using CompressedRows = std::tuple<Array<Code>, Array<Code>, Array<double>, Index>;

/// The array itself if it is contiguous and of this type, and else a converted copy.
template <class T>
Array<T> borrow(py::handle given) {
  return py::isinstance<Array<T>>(given) ? py::reinterpret_borrow<Array<T>>(given)
                                         : Array<T>(py::reinterpret_borrow<py::object>(given));
}

template <class T>
const T* column_of(const Array<T>& array, Index rows) {
  require(array.ndim() == 1 && array.size() == rows, "an array must have one value for each row");
  return array.data();
}

inline Eigen::Map<const Vector> as_vector(const Array<double>& array) {
  require(array.ndim() == 1, "expected an array of one dimension");
  return {array.data(), array.size()};
}

/// The transpose, which needs no copy.
inline Eigen::Map<const Matrix> rows_as_columns(const Array<double>& array) {
  require(array.ndim() == 2, "expected an array of two dimensions");
  return {array.data(), array.shape(1), array.shape(0)};
}

inline Matrix as_matrix(const Array<double>& array) { return rows_as_columns(array).transpose(); }

inline SparseRows as_sparse_rows(const CompressedRows& given) {
  const auto& [starts, indices, values, columns] = given;
  require(starts.ndim() == 1 && starts.size() >= 1, "a sparse matrix needs the starts of its rows");
  const SparseRows rows{starts.size() - 1, columns, starts.data(),
                        column_of(indices, indices.size()), column_of(values, indices.size())};
  rows.validate(indices.size());
  return rows;
}

inline py::array to_numpy(const Vector& vector) {
  return py::array_t<double>(vector.size(), vector.data());
}

inline py::array to_numpy(const Matrix& matrix) {
  return py::array_t<double, py::array::f_style>({matrix.rows(), matrix.cols()}, matrix.data());
}

inline py::array columns_as_rows(const Matrix& matrix) {
  return py::array_t<double>({matrix.cols(), matrix.rows()}, matrix.data());
}

template <class Flag>
py::array to_flags(const std::vector<Flag>& flags) {
  py::array_t<bool> out(length(flags));
  std::copy(flags.begin(), flags.end(), out.mutable_data());
  return out;
}

/// Runs `work` without the GIL.
template <class Work>
auto unlocked(Work work) {
  const Unlocked scope;
  return work();
}

}  // namespace kronmix::bindings
