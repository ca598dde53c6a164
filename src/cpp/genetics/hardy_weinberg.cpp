#include "genetics/hardy_weinberg.h"

namespace kronmix::engine {

double hardy_weinberg_p(const std::array<Index, 3>& counts) {
  constexpr double kTie = 1 + 1e-9, kNegligible = 1e-17, kOverflowing = 1e300;
  // Probabilities are relative to that of the counts seen, and have one mode.
  double tail = 1, total = 1;
  for (const bool upwards : {false, true}) {
    auto first = static_cast<double>(counts[0]), mixed = static_cast<double>(counts[1]),
         second = static_cast<double>(counts[2]);
    const double step = upwards ? 1 : -1;
    for (double term = 1; term > kNegligible; first -= step, second -= step, mixed += 2 * step) {
      term *= upwards ? 4 * first * second / ((mixed + 1) * (mixed + 2))
                      : mixed * (mixed - 1) / (4 * (first + 1) * (second + 1));
      if (term > kOverflowing) return 0;
      total += term;
      if (term <= kTie) tail += term;
    }
  }
  return tail / total;
}

}  // namespace kronmix::engine
