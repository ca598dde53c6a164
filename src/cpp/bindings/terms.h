#pragma once

#include "bindings/common.h"
#include "design/specification.h"

namespace kronmix::bindings {

/// Reads the arguments of `Model` in _core.pyi. The result keeps their arrays alive.
Specification specify(Index rows, const py::list& fixed, const py::list& random,
                      py::handle residual, py::handle weights);

}  // namespace kronmix::bindings
