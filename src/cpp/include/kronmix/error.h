#pragma once

#include <stdexcept>

#if defined(_WIN32)
#define KRONMIX_VISIBLE
#else
#define KRONMIX_VISIBLE __attribute__((visibility("default")))
#endif

namespace kronmix {

/// The model cannot be fitted as asked. Malformed arguments throw std::invalid_argument instead.
class KRONMIX_VISIBLE ModelError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The job would pass a stated limit on memory or size. Thrown before the memory is taken.
class KRONMIX_VISIBLE LimitError : public ModelError {
 public:
  using ModelError::ModelError;
};

}  // namespace kronmix
