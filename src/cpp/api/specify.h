#pragma once

#include "design/specification.h"
#include "kronmix/design.h"

namespace kronmix::api {

/// The engine's description of a design, which owns a copy of every array.
engine::Specification specify(const Design& design);

/// A matrix from its rows. Throws std::invalid_argument with `message` unless each has `width`.
engine::Matrix from_rows(const std::vector<std::vector<double>>& rows, engine::Index width,
                         const char* message);

}  // namespace kronmix::api
