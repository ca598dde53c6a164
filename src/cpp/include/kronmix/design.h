#pragma once

#include <string>
#include <vector>

// The description of a model,  y = X b + sum_k Z_k u_k + e.

namespace kronmix {

using Column = std::vector<double>;  ///< A value for each row.
using Codes = std::vector<int>;      ///< A level for each row, counted from 0.

/// A family of covariance matrices over some positions.
struct Structure {
  /// vc, diag, cs, csh, ar1, arh1, arma11, toep, toeph, un, hf, ante1, sppow, spexp or spgau.
  std::string name = "un";
  /// For un, toep and toeph: positions this far apart, or more, are uncorrelated. 0 keeps all.
  int bands = 0;
  /// The place of each position, as a list of its coordinates. By default they are 0, 1, 2, ...
  /// Spatial structures take any. Those that count steps (ar1, arh1, arma11, toep, toeph, and un
  /// with bands) take increasing whole numbers.
  std::vector<std::vector<double>> places;
};

/// One element of a sparse matrix. Those at the same place add up.
struct Entry {
  int row = 0, column = 0;
  double value = 0;
};

/// An effect for each level and covariate.
struct RandomTerm {
  Codes levels;
  /// An empty Column is the intercept, and so is an empty list.
  std::vector<Column> covariates;
  /// The covariance of one level's effects.
  Structure structure;
  /// S, with a row for each level, if the levels have covariance K = S S'. Empty: K = I.
  std::vector<Entry> kinship_root;
};

/// One structure of R, and each row's position in it.
struct ResidualFactor {
  Structure structure;
  Codes positions;
};

/// R, which within each subject is the Kronecker product of the factors. With none, R = sigma^2 I.
struct Residual {
  std::vector<ResidualFactor> factors;
  Codes subjects;  ///< Empty: one subject.
  Codes groups;    ///< Each group has its own parameters. Empty: one group.
};

struct Design {
  std::vector<Column> fixed;  ///< The linearly independent columns of X, with any column of ones.
  std::vector<RandomTerm> random;
  Residual residual;
  Column weights;  ///< The residual variance of a row is divided by its weight. Empty: all 1.
};

}  // namespace kronmix
