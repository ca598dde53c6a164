// Three bonding metals in seven random blocks: pressure ~ metal + (1|ingot).
//
// The data are from Wackerly, Mendenhall and Scheaffer, Mathematical Statistics with Applications.
// The expected values are those of SAS PROC MIXED, in chapter 5 of Rivest, Reny-Nolin and
// Lakhal-Chaieb (2015), Planification des experiences.

#include <kronmix/model.h>

#include <cmath>
#include <cstdio>

namespace {

bool agrees(const char* what, double found, double published, double last_digit) {
  std::printf("%-20s %10.4f   published %g\n", what, found, published);
  return std::abs(found - published) <= last_digit;
}

}  // namespace

int main() try {
  // Nickel, iron and copper in each ingot.
  const kronmix::Column pressure = {67.0, 71.9, 72.2, 67.5, 68.8, 66.4, 76.0,
                                    82.6, 74.5, 72.7, 78.1, 67.3, 73.1, 74.2,
                                    73.2, 65.8, 70.8, 68.7, 75.6, 84.9, 69.0};
  kronmix::Column intercept, iron, copper;
  kronmix::RandomTerm ingot;
  for (int row = 0; row < 21; ++row) {
    intercept.push_back(1);
    iron.push_back(row % 3 == 1);
    copper.push_back(row % 3 == 2);
    ingot.levels.push_back(row / 3);
  }
  kronmix::Design design;
  design.fixed = {intercept, iron, copper};
  design.random = {ingot};

  const kronmix::Fit fit = kronmix::Model(design).fit(pressure);
  const kronmix::Estimate gain = fit.coefficients()[1];
  const kronmix::FTest metals = fit.test({{0, 1, 0}, {0, 0, 1}});

  bool right = fit.converged();
  right &= agrees("ingot variance", fit.parameters()[0].value, 11.4478, 1e-4);
  right &= agrees("residual variance", fit.parameters()[1].value, 10.3716, 1e-4);
  right &= agrees("-2 log likelihood", fit.deviance(), 107.8, 0.1);
  right &= agrees("iron - nickel", gain.value, 4.8, 1e-4);
  right &= agrees("its standard error", gain.se, 1.7214, 1e-4);
  right &= agrees("its df", gain.df, 12, 1e-4);
  right &= agrees("F for the metals", metals.f, 6.36, 0.01);
  return right ? 0 : 1;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
