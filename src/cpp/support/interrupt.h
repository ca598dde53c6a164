#pragma once

#include <functional>

namespace kronmix::engine {

/// While this object lives, `poll_interrupt` on the same thread calls `check`, at most every 50 ms.
/// `check` abandons the work by throwing.
class InterruptScope {
 public:
  explicit InterruptScope(std::function<void()> check);
  ~InterruptScope();
  InterruptScope(const InterruptScope&) = delete;
  InterruptScope& operator=(const InterruptScope&) = delete;

 private:
  friend void poll_interrupt();
  std::function<void()> check_;
  InterruptScope* outer_;
  double last_check_;
};

/// Long loops call this between pieces of work. It costs one reading of the clock.
void poll_interrupt();

}  // namespace kronmix::engine
