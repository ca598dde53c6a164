#include "support/interrupt.h"

#include <chrono>
#include <utility>

namespace kronmix::engine {
namespace {

constexpr double kSecondsBetweenChecks = 0.05;
thread_local InterruptScope* current_scope = nullptr;

double seconds_now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

}  // namespace

InterruptScope::InterruptScope(std::function<void()> check)
    : check_(std::move(check)), outer_(current_scope), last_check_(seconds_now()) {
  current_scope = this;
}

InterruptScope::~InterruptScope() { current_scope = outer_; }

void poll_interrupt() {
  InterruptScope* scope = current_scope;
  if (scope == nullptr || seconds_now() - scope->last_check_ < kSecondsBetweenChecks) return;
  scope->check_();
  scope->last_check_ = seconds_now();
}

}  // namespace kronmix::engine
