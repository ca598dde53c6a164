#pragma once

#include "support/types.h"

namespace kronmix::engine {

/// A function of one parameter, with its first two derivatives.
struct Jet {
  Index parameter;
  double value, derivative, curvature;
};

/// One element of a covariance matrix: a sum of summands, each a coefficient times factors in
/// distinct parameters. Every structure has this form, so the product rule is written once, here.
class Element {
 public:
  void clear() {
    summands_.clear();
    jets_.clear();
    set_context(1, 0);
  }

  /// Later summands are multiplied by `scale`, and their parameters counted from `offset`.
  void set_context(double scale, Index offset) {
    scale_ = scale;
    offset_ = offset;
  }

  /// Begins a summand.
  Element& plus(double coefficient = 1) {
    summands_.push_back({scale_ * coefficient, length(jets_), length(jets_)});
    return *this;
  }

  /// Multiplies the last summand.
  Element& times(Jet jet) {
    jet.parameter += offset_;
    jets_.push_back(jet);
    ++summands_.back().end;
    return *this;
  }

  /// Adds the product of two elements that have no parameter in common.
  void plus_product(const Element& left, const Element& right) {
    for (const Summand& a : left.summands_) {
      for (const Summand& b : right.summands_) {
        plus(a.coefficient * b.coefficient);
        for (Index i = a.begin; i < a.end; ++i) times(left.jets_[i]);
        for (Index i = b.begin; i < b.end; ++i) times(right.jets_[i]);
      }
    }
  }

  double value() const {
    double sum = 0;
    for (const Summand& summand : summands_) sum += product_without(summand, -1, -1);
    return sum;
  }

  /// Calls `add(parameter, amount)`; a parameter's amounts sum to its derivative.
  template <class Add>
  void derivatives(Add add) const {
    for (const Summand& summand : summands_) {
      for (Index i = summand.begin; i < summand.end; ++i) {
        add(jets_[i].parameter, jets_[i].derivative * product_without(summand, i, -1));
      }
    }
  }

  /// Calls `add(first, second, amount)` likewise, for both orders of two parameters.
  template <class Add>
  void curvatures(Add add) const {
    for (const Summand& summand : summands_) {
      for (Index i = summand.begin; i < summand.end; ++i) {
        const Jet& a = jets_[i];
        if (a.curvature != 0)
          add(a.parameter, a.parameter, a.curvature * product_without(summand, i, -1));
        for (Index j = summand.begin; j < i; ++j) {
          const double amount = a.derivative * jets_[j].derivative * product_without(summand, i, j);
          add(a.parameter, jets_[j].parameter, amount);
          add(jets_[j].parameter, a.parameter, amount);
        }
      }
    }
  }

 private:
  struct Summand {
    double coefficient;
    Index begin, end;
  };

  double product_without(const Summand& summand, Index first, Index second) const {
    double result = summand.coefficient;
    for (Index k = summand.begin; k < summand.end; ++k) {
      if (k != first && k != second) result *= jets_[k].value;
    }
    return result;
  }

  std::vector<Summand> summands_;
  std::vector<Jet> jets_;
  double scale_ = 1;
  Index offset_ = 0;
};

}  // namespace kronmix::engine
