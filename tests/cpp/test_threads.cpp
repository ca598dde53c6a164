// Refits, and models and fits that threads share.

#include <future>

#include "support.h"

using namespace testing;

namespace {

/// Its design dies on return, so the model must have copied it.
Model slopes() {
  Trial trial(true);
  trial.design.random = {{trial.subject, {{}, trial.time}, {}, {}}};
  return Model(trial.design);
}

}  // namespace

int main() {
  const Model model = slopes();
  const Fit shared = model.fit(Trial(true).y);
  std::vector<std::future<std::vector<std::vector<double>>>> threads;
  for (unsigned seed = 1; seed <= 8; ++seed) {
    threads.push_back(std::async(std::launch::async, [&, seed] {
      const Column y = Trial(true, seed).y;
      return std::vector{answers(model.fit(y), 1), answers(shared.refit(y), 1), answers(shared, 1)};
    }));
  }
  for (unsigned seed = 1; seed <= 8; ++seed) {
    const auto found = threads[seed - 1].get();
    const auto alone = answers(slopes().fit(Trial(true, seed).y), 1);
    const auto first = answers(slopes().fit(Trial(true).y), 1);
    for (std::size_t i = 0; i < alone.size(); ++i) {
      expect_close(found[0][i], alone[i], "a fit on a thread", 1e-12);
      expect_close(found[1][i], alone[i], "a refit on a thread", 1e-12);
      expect_close(found[2][i], first[i], "a shared fit", 1e-12);
    }
  }
  return failures > 0;
}
