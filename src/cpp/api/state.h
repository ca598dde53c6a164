#pragma once

#include <mutex>

#include "kronmix/model.h"
#include "model/fit.h"

// What the public classes hide.

namespace kronmix {

struct Model::State {
  engine::ModelPtr model;
};

struct Fit::State {
  /// Runs the search.
  State(std::unique_ptr<engine::Fit> unfitted, const Column& response);

  std::unique_ptr<engine::Fit> fit;
  std::mutex mutex;  ///< Guards the parts that the engine computes on first use.
};

}  // namespace kronmix
