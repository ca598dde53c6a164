// Each solver against the dense one, and against closed forms.

#include "support.h"

using namespace testing;

namespace {

void compare_with_dense(const Design& design, const Column& y, const std::string& solver,
                        const std::string& what) {
  const int terms = static_cast<int>(design.random.size());
  for (const char* method : {"reml", "ml"}) {
    Options options;
    options.method = method;
    options.solver = solver;
    const Fit fit = Model(design).fit(y, options);
    expect(fit.converged() && fit.solver() == solver, what + " converges by " + solver);
    options.solver = "dense";
    const auto found = answers(fit, terms),
               expected = answers(Model(design).fit(y, options), terms);
    for (std::size_t i = 0; i < found.size(); ++i)
      expect_close(found[i], expected[i], what + " by " + solver + ", answer " + std::to_string(i));
  }
}

void random_terms() {
  Trial whole(false), gappy(true);
  whole.design.random = {intercepts(whole.subject)};
  compare_with_dense(whole.design, whole.y, "balanced", "intercepts");

  gappy.design.random = {{gappy.subject, {{}, gappy.time}, {}, {}}};
  for (const double time : gappy.time) gappy.design.weights.push_back(1 + time / 4);
  for (const char* solver : {"block", "sparse"})
    compare_with_dense(gappy.design, gappy.y, solver, "weighted slopes");
  const auto names = Model(gappy.design).fit(gappy.y).parameters();
  expect(names[1].name == "cov(0,1)" && names[3].term == -1, "parameters are named");

  gappy.design.random = {intercepts(gappy.subject), intercepts(gappy.visit)};
  compare_with_dense(gappy.design, gappy.y, "sparse", "crossed factors");
}

void kinship() {
  Trial trial(true);
  RandomTerm person;
  for (int row = 0; row < static_cast<int>(trial.y.size()); ++row) {
    person.levels.push_back(row);
    person.kinship_root.push_back({row, trial.subject[row], 1});
  }
  trial.design.random = {person};
  compare_with_dense(trial.design, trial.y, "spectral", "clones");
  const double deviance = Model(trial.design).fit(trial.y).deviance();
  trial.design.random = {intercepts(trial.subject)};
  expect_close(deviance, Model(trial.design).fit(trial.y).deviance(), "the deviance of clones");
}

/// Mrode, Linear Models for the Prediction of Animal Breeding Values, example 3.1.
void pedigree_at_known_variances() {
  const int parents[8][2] = {{-1, -1}, {-1, -1}, {-1, -1}, {0, -1}, {2, 1}, {0, 1}, {3, 4}, {2, 5}};
  RandomTerm calf = intercepts({3, 4, 5, 6, 7});
  for (int i = 0; i < 8; ++i) {
    const int known = (parents[i][0] >= 0) + (parents[i][1] >= 0);
    const double scale = 1 / std::sqrt(1 - known / 4.0);  // nobody is inbred
    calf.kinship_inverse_root.push_back({i, i, scale});
    for (const int parent : parents[i]) {
      if (parent >= 0) calf.kinship_inverse_root.push_back({i, parent, -scale / 2});
    }
  }
  Design design;
  design.fixed = {{1, 0, 0, 1, 1}, {0, 1, 1, 0, 0}};
  design.random = {calf};
  Options options;
  options.hold = {20, 40};
  const Fit fit = Model(design).fit({4.5, 2.9, 3.9, 3.5, 5.0}, options);
  expect(fit.converged() && std::isnan(fit.parameters()[0].se), "held parameters are known");
  expect_close(fit.coefficients()[0].value, 4.358, "the males' mean", 2e-4);
  const double printed[] = {0.098, -0.019, -0.041, -0.009, -0.186, 0.177, -0.249, 0.183};
  for (int i = 0; i < 8; ++i)
    expect_close(fit.random_effects(0)[i], printed[i], "a breeding value", 5e-4);
}

void nugget_and_dispersion() {
  Trial trial(true);
  trial.design.residual.subjects = trial.subject;
  trial.design.residual.factors = {{{"ar1", 0, {}}, trial.visit}};
  trial.design.residual.nugget = true;
  trial.design.residual.dispersion = {trial.time};
  compare_with_dense(trial.design, trial.y, "block", "a nugget and a variance function");
}

void residual_structures() {
  Trial trial(true);
  trial.design.residual.subjects = trial.subject;
  for (const std::string name :
       {"cs", "csh", "ar1", "arh1", "toep", "un", "ante1", "sppow", "fa"}) {
    Structure structure{name, 0, {}};
    if (name == "sppow") structure.places = {{0}, {1}, {2.5}, {6}};
    trial.design.residual.factors = {{structure, trial.visit}};
    compare_with_dense(trial.design, trial.y, "block", name);
  }
}

void a_variance_for_each_group() {
  Design design;
  design.fixed = {{1, 1, 1, 0, 0, 0}, {0, 0, 0, 1, 1, 1}};
  design.residual.groups = {0, 0, 0, 1, 1, 1};
  const Estimate gap = Model(design).fit({1, 2, 3, 4, 7, 10}).estimate({-1, 1});
  expect_close(gap.value, 5, "the difference of two means");
  expect_close(gap.se, std::sqrt((1 + 9) / 3.0), "Welch's standard error");
  expect_close(gap.df, 2 * 10.0 * 10 / (1 + 81), "Welch's df");
}

void moments_equal_reml_when_balanced() {
  Trial trial(false);
  trial.design.random = {intercepts(trial.subject)};
  const Model model(trial.design);
  for (const char* method : {"anova", "anova3", "minque", "iminque"}) {
    Options options;
    options.method = method;
    expect_close(model.fit(trial.y, options).parameters()[0].value,
                 model.fit(trial.y).parameters()[0].value, method);
  }
}

}  // namespace

int main() {
  random_terms();
  kinship();
  pedigree_at_known_variances();
  nugget_and_dispersion();
  residual_structures();
  a_variance_for_each_group();
  moments_equal_reml_when_balanced();
  return failures > 0;
}
