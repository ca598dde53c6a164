#pragma once

#include "inference/shared_fit.h"
#include "kronmix/model.h"

// What the public classes hide.

namespace kronmix {

struct Model::State {
  engine::ModelPtr model;
};

struct Fit::State {
  /// Runs the search.
  State(std::unique_ptr<engine::Fit> unfitted, const Column& response);

  engine::SharedFit fit;
};

}  // namespace kronmix
