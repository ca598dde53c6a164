#pragma once

#include <mutex>

#include "inference/inference.h"

namespace kronmix::engine {

/// A finished fit that threads may share.
class SharedFit {
 public:
  explicit SharedFit(std::unique_ptr<Fit> fit) : fit_(std::move(fit)), inference_(*fit_) {}

  /// For the parts that never change.
  const Fit* operator->() const { return fit_.get(); }

  /// Calls `question(inference)`, one thread at a time.
  template <class Question>
  auto ask(Question question) {
    const std::lock_guard<std::mutex> lock(mutex_);
    return question(inference_);
  }

 private:
  std::unique_ptr<Fit> fit_;
  Inference inference_;
  std::mutex mutex_;
};

}  // namespace kronmix::engine
