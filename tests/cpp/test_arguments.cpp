// Bad input throws, and says why.

#include <functional>

#include "support.h"

using namespace testing;

namespace {

using Malformed = std::invalid_argument;

template <class Error>
void expect_error(const std::string& words, const std::function<void()>& call) {
  try {
    call();
    expect(false, "an error about '" + words + "'");
  } catch (const std::exception& error) {
    const std::string message = error.what();
    expect(dynamic_cast<const Error*>(&error) && message.find(words) != std::string::npos,
           "an error about '" + words + "', in place of: " + message);
  }
}

/// Spoils a sound trial, and fits it.
template <class Error>
void refused(const std::string& words, void (*spoil)(Trial&)) {
  Trial trial(true);
  trial.design.random = {intercepts(trial.subject)};
  spoil(trial);
  expect_error<Error>(words, [&] { Model(trial.design).fit(trial.y); });
}

void designs() {
  refused<Malformed>("no rows", [](Trial& t) { t.design = {}; });
  refused<Malformed>("a column of X", [](Trial& t) { t.design.fixed[1].pop_back(); });
  refused<Malformed>("finite", [](Trial& t) { t.design.fixed[1][2] = NAN; });
  refused<ModelError>("column 2 of X", [](Trial& t) { t.design.fixed.push_back(t.time); });
  refused<Malformed>("negative", [](Trial& t) { t.design.random[0].levels[0] = -1; });
  refused<Malformed>("levels", [](Trial& t) { t.design.random[0].levels.clear(); });
  refused<Malformed>("random covariate", [](Trial& t) { t.design.random[0].covariates = {{1}}; });
  refused<ModelError>("ar9", [](Trial& t) { t.design.random[0].structure.name = "ar9"; });
  refused<Malformed>("each level", [](Trial& t) { t.design.random[0].kinship_root = {{0, 0, 1}}; });
  refused<Malformed>("positive", [](Trial& t) { t.design.weights = t.time; });
  refused<Malformed>("need a structure", [](Trial& t) { t.design.residual.subjects = t.subject; });
  refused<std::exception>("position", [](Trial& t) {  // all rows are then of one subject
    t.design.residual.factors = {{{"ar1", 0, {}}, t.visit}};
  });
}

void responses() {
  refused<Malformed>("each row", [](Trial& t) { t.y.pop_back(); });
  refused<Malformed>("finite", [](Trial& t) { t.y[0] = INFINITY; });
  refused<ModelError>("", [](Trial& t) { t.y.assign(t.y.size(), 3); });
}

void questions() {
  const Trial trial(true);
  const Model model(trial.design);
  const Fit fit = model.fit(trial.y);
  expect_error<Malformed>("each column", [&] { fit.estimate({1}); });
  expect_error<Malformed>("nothing to test", [&] { fit.test({}); });
  expect_error<Malformed>("independent", [&] { fit.test({{0, 1}, {0, 2}}); });
  expect_error<Malformed>("no such random term", [&] { fit.random_effects(0); });
  expect_error<Malformed>("each row", [&] { fit.refit({}); });
  for (auto option :
       {&Options::method, &Options::algorithm, &Options::solver, &Options::information}) {
    Options options;
    options.*option = "other";
    expect_error<Malformed>("must be", [&] { model.fit(trial.y, options); });
  }
  Options options;
  options.start = {1, 2, 3};
  expect_error<Malformed>("each covariance parameter", [&] { model.fit(trial.y, options); });
}

}  // namespace

int main() {
  designs();
  responses();
  questions();
  return failures > 0;
}
