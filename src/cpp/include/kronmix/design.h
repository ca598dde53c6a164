#pragma once

#include <string>
#include <vector>

// The description of a model,  y = X b + sum_k Z_k u_k + e.

namespace kronmix {

using Column = std::vector<double>;  ///< A value for each row.
using Codes = std::vector<int>;      ///< A level for each row, counted from 0.

/// A family of covariance matrices over some positions.
struct Structure {
  /// vc, diag, cs, csh, ar1, arh1, arma11, toep, toeph, un, hf, ante1, sppow, spexp, spgau,
  /// spsph, matern, fa or rr.
  std::string name = "un";
  /// For un, toep and toeph: positions this far apart, or more, are uncorrelated. 0 keeps all.
  int bands = 0;
  /// The place of each position, as a list of its coordinates. By default they are 0, 1, 2, ...
  /// Spatial structures take any. Those that count steps (ar1, arh1, arma11, toep, toeph, and un
  /// with bands) take increasing whole numbers.
  std::vector<std::vector<double>> places;
  int rank = 0;   ///< For fa and rr: the number of factors. 0 is 1.
  double nu = 0;  ///< For matern: the smoothness. 0 is 1.5.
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
  /// In place of that, a lower triangular U with K^-1 = U'U: the sparse form of a pedigree.
  std::vector<Entry> kinship_inverse_root{};
};

/// One structure of R, and each row's position in it.
struct ResidualFactor {
  Structure structure;
  Codes positions;
};

/// R, which within each subject is the Kronecker product of the factors. With none, R = sigma^2 I.
struct Residual {
  std::vector<ResidualFactor> factors;
  Codes subjects;       ///< Empty: one subject.
  Codes groups;         ///< Each group has its own parameters. Empty: one group.
  bool nugget = false;  ///< Adds independent noise to the factors, with a variance for each group.
  /// Covariates z such that each row's variance is multiplied by exp(z'gamma).
  std::vector<Column> dispersion{};
};

struct Design {
  std::vector<Column> fixed;  ///< The linearly independent columns of X, with any column of ones.
  std::vector<RandomTerm> random;
  Residual residual;
  Column weights;  ///< The residual variance of a row is divided by its weight. Empty: all 1.
};

}  // namespace kronmix
