#pragma once

#include <memory>

#include "bindings/common.h"

namespace kronmix::bindings {

/// Runs `work` without the GIL, and hands the matrix that it returns to NumPy with no copy.
template <class Work>
py::array computed(Work work) {
  auto matrix = std::make_unique<Matrix>();
  {
    const Unlocked unlocked;
    *matrix = work();
  }
  const py::capsule owner(matrix.get(), [](void* held) { delete static_cast<Matrix*>(held); });
  const Matrix* held = matrix.release();
  return py::array_t<double, py::array::f_style>({held->rows(), held->cols()}, held->data(), owner);
}

}  // namespace kronmix::bindings
