#pragma once

#include "covariance/structure.h"

namespace kronmix::engine {

/// Throws ModelError for an unknown name, or positions that the structure cannot take.
StructurePtr make_structure(const std::string& name, Positions positions);

/// All that a caller may want to know of a structure before it has positions. With this, nothing
/// outside this folder needs to know one structure from another by its name.
struct StructureKind {
  std::string name;
  std::vector<std::string> synonyms;  ///< What other programs call it, in lower case.
  /// The structures of which it is a special case, over the same positions and bands.
  std::vector<std::string> special_case_of;
  std::string option;  ///< The keyword that it takes: "bands", "rank", "nu", or none.
  Structure::Traits traits;
};

/// `bands` matters only as none, 1, or more. Throws as `make_structure` does.
StructureKind describe_structure(const std::string& name, Index bands);

std::vector<std::string> structure_names();

}  // namespace kronmix::engine
