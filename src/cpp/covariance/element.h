#pragma once

#include "support/types.h"

namespace kronmix::engine {

/// A function of one parameter, with its first two derivatives.
struct Factor {
  Index parameter;
  double value, slope, curvature;
};

/// One element of a covariance matrix: a sum of terms, each a coefficient times factors in distinct
/// parameters. Every structure has this form, so the product rule is written once, here.
class Element {
 public:
  void clear() {
    terms_.clear();
    factors_.clear();
    set_context(1, 0);
  }

  /// Later terms are multiplied by `scale`, and their parameters counted from `offset`.
  void set_context(double scale, Index offset) {
    scale_ = scale;
    offset_ = offset;
  }

  /// Begins a term.
  Element& plus(double coefficient = 1) {
    terms_.push_back({scale_ * coefficient, length(factors_), length(factors_)});
    return *this;
  }

  /// Multiplies the last term.
  Element& times(Factor factor) {
    factor.parameter += offset_;
    factors_.push_back(factor);
    ++terms_.back().end;
    return *this;
  }

  /// Adds the product of two elements that have no parameter in common.
  void plus_product(const Element& left, const Element& right) {
    for (const Term& a : left.terms_) {
      for (const Term& b : right.terms_) {
        plus(a.coefficient * b.coefficient);
        for (Index i = a.begin; i < a.end; ++i) times(left.factors_[i]);
        for (Index i = b.begin; i < b.end; ++i) times(right.factors_[i]);
      }
    }
  }

  double value() const {
    double sum = 0;
    for (const Term& term : terms_) sum += product_without(term, -1, -1);
    return sum;
  }

  /// Calls `add(parameter, amount)`; a parameter's amounts sum to its derivative.
  template <class Add>
  void slopes(Add add) const {
    for (const Term& term : terms_) {
      for (Index i = term.begin; i < term.end; ++i) {
        add(factors_[i].parameter, factors_[i].slope * product_without(term, i, -1));
      }
    }
  }

  /// Calls `add(first, second, amount)` likewise, for both orders of two parameters.
  template <class Add>
  void curvatures(Add add) const {
    for (const Term& term : terms_) {
      for (Index i = term.begin; i < term.end; ++i) {
        const Factor& a = factors_[i];
        if (a.curvature != 0)
          add(a.parameter, a.parameter, a.curvature * product_without(term, i, -1));
        for (Index j = term.begin; j < i; ++j) {
          const double amount = a.slope * factors_[j].slope * product_without(term, i, j);
          add(a.parameter, factors_[j].parameter, amount);
          add(factors_[j].parameter, a.parameter, amount);
        }
      }
    }
  }

 private:
  struct Term {
    double coefficient;
    Index begin, end;
  };

  double product_without(const Term& term, Index first, Index second) const {
    double result = term.coefficient;
    for (Index k = term.begin; k < term.end; ++k) {
      if (k != first && k != second) result *= factors_[k].value;
    }
    return result;
  }

  std::vector<Term> terms_;
  std::vector<Factor> factors_;
  double scale_ = 1;
  Index offset_ = 0;
};

}  // namespace kronmix::engine
