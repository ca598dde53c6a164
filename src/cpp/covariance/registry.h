#pragma once

#include "covariance/structure.h"

namespace kronmix::engine {

/// Throws ModelError for an unknown name, or positions that the structure cannot take.
StructurePtr make_structure(const std::string& name, Positions positions);

std::vector<std::string> structure_names();

}  // namespace kronmix::engine
