#include "bindings/arrays.h"
#include "inference/fixed_effects.h"
#include "inference/random_effects.h"
#include "inference/residuals.h"
#include "inference/shared_fit.h"

namespace kronmix::bindings {
namespace {

using namespace py::literals;
using Column = Array<double>;
using ModelArgument = std::shared_ptr<Model>;
using FitClass = py::class_<SharedFit>;

/// Asks without the GIL.
template <class Question>
auto ask(SharedFit& fit, Question question) {
  return unlocked([&] { return fit.ask(question); });
}

/// Makes a fit and gives it its estimates, by `settle(fit, response)`, without the GIL.
template <class Make, class Settle>
std::unique_ptr<SharedFit> make_fit(Index rows, const Column& response, Make make, Settle settle) {
  const double* y = column_of(response, rows);
  return unlocked([&] {
    std::unique_ptr<Fit> fit = make();
    settle(*fit, y);
    return std::make_unique<SharedFit>(std::move(fit));
  });
}

template <class Settle>
auto make_fit(const ModelArgument& model, const Column& response, const Options& options,
              Settle settle) {
  return make_fit(
      model->design().rows(), response, [&] { return std::make_unique<Fit>(model, options); },
      settle);
}

void search_optimum(Fit& fit, const double* response) { fit.estimate(response); }

Sparse as_columns(const CompressedRows& given) {
  const SparseRows rows = as_sparse_rows(given);
  return Eigen::Map<const Sparse>(rows.columns, rows.rows, rows.starts[rows.rows], rows.starts,
                                  rows.indices, rows.values);
}

py::tuple to_tuple(const Estimates& estimates) {
  return py::make_tuple(to_numpy(estimates.estimate), to_numpy(estimates.se),
                        to_numpy(estimates.df));
}

void bind_making(py::module_& module, FitClass& fit) {
  py::class_<Model, ModelArgument>(module.attr("Model"))
      .def(
          "fit",
          [](const ModelArgument& self, const Column& response, const Options& options) {
            return make_fit(self, response, options, search_optimum);
          },
          "response"_a, "options"_a)
      .def(
          "at",
          [](const ModelArgument& self, const Column& theta, const Column& response,
             const Options& options) {
            return make_fit(self, response, options, [&](Fit& made, const double* y) {
              made.stand_at(y, as_vector(theta));
            });
          },
          "theta"_a, "response"_a, "options"_a)
      .def(
          "restore",
          [](const ModelArgument& self, const Column& response, const Options& options,
             const Outcome& outcome, const Column& theta) {
            return make_fit(self, response, options, [&](Fit& made, const double* y) {
              made.restore(y, outcome, as_vector(theta));
            });
          },
          "response"_a, "options"_a, "outcome"_a, "working"_a);

  fit.def(
      "refit",
      [](SharedFit& self, const Column& response, const std::optional<Column>& weights) {
        const Index rows = self->design().rows();
        const std::optional<Vector> own =
            weights ? std::optional<Vector>(Vector::Map(column_of(*weights, rows), rows))
                    : std::nullopt;
        const auto sibling = [&](Inference& of) {
          return own ? of.fit().reweighted(*own) : of.fit().sibling();
        };
        return make_fit(rows, response, [&] { return self.ask(sibling); }, search_optimum);
      },
      "response"_a, "weights"_a = py::none());
}

void bind_estimates(FitClass& fit) {
  const auto part = [&](const char* name, auto get) { fit.def_property_readonly(name, get); };
  part("deviance", [](const SharedFit& self) { return self->deviance(); });
  part("parameters", [](const SharedFit& self) { return to_numpy(self->boundary().parameters); });
  part("theta", [](const SharedFit& self) { return to_numpy(self->boundary().shown); });
  part("working", [](const SharedFit& self) { return to_numpy(self->outcome().theta()); });
  part("coefficients",
       [](const SharedFit& self) { return to_numpy(self->likelihood().coefficients()); });
  part("solver", [](const SharedFit& self) { return self->likelihood().solver().profile().name; });
  part("averaged",
       [](const SharedFit& self) { return self->information() == Information::average; });
  part("outcome", [](const SharedFit& self) { return self->natural_outcome(); });
  part("converged", [](const SharedFit& self) { return self->outcome().converged(); });
  part("stop_reason", [](const SharedFit& self) { return self->outcome().reason; });
  part("iterations", [](const SharedFit& self) { return self->outcome().steps(); });
  part("closed_form", [](const SharedFit& self) { return self->outcome().closed_form; });
  part("starts", [](const SharedFit& self) { return self->outcome().starts; });
  part("optima", [](const SharedFit& self) { return self->outcome().optima; });
  part("cut_short", [](const SharedFit& self) { return self->outcome().cut_short; });
  part("undercut", [](const SharedFit& self) { return self->outcome().undercut; });
  part("truncated", [](const SharedFit& self) { return self->truncated(); });
  part("singular", [](const SharedFit& self) { return self->boundary().singular(); });
  part("on_bound", [](const SharedFit& self) { return to_flags(self->boundary().on_bound); });
  part("indefinite", [](const SharedFit& self) { return self->boundary().indefinite; });
  part("n_free", [](const SharedFit& self) { return self->boundary().n_free; });
  part("deficient", [](const SharedFit& self) {
    py::list out;
    for (const auto& each : self->boundary().deficient)
      out.append(py::make_tuple(each.term, each.group, each.rank));
    return out;
  });
  part("unidentified", [](SharedFit& self) {
    return to_flags(ask(self, [](Inference& of) { return of.fit().unidentified(); }));
  });
  fit.def("parameter_covariance", [](SharedFit& self) {
    return to_numpy(ask(self, [](Inference& of) { return of.fit().parameter_covariance(); }));
  });
  fit.def(
      "derivatives",
      [](SharedFit& self, bool exact) {
        const Derivatives found =
            ask(self, [&](Inference& of) { return of.fit().natural_derivatives(exact); });
        py::dict out("gradient"_a = to_numpy(found.gradient),
                     "average"_a = to_numpy(found.average));
        if (!found.exact) return out;
        return py::dict(**out, "expected"_a = to_numpy(found.expected),
                        "observed"_a = to_numpy(found.observed));
      },
      "exact"_a = true);
}

void bind_fixed_effects(FitClass& fit) {
  fit.def(
         "covariance_root",
         [](SharedFit& self, const std::string& df) {
           return to_numpy(
               ask(self, [&](Inference& of) { return covariance_root(of, parse_df_method(df)); }));
         },
         "df"_a = "none")
      .def(
          "standard_errors",
          [](SharedFit& self, const std::optional<Column>& functions, const std::string& df) {
            return to_numpy(ask(self, [&](Inference& of) {
              return functions ? standard_errors(of, as_matrix(*functions), parse_df_method(df))
                               : standard_errors(of, parse_df_method(df));
            }));
          },
          "functions"_a, "df"_a)
      .def(
          "estimate",
          [](SharedFit& self, const Column& functions, const std::string& df) {
            return to_tuple(ask(self, [&](Inference& of) {
              return estimate_fixed(of, as_matrix(functions), parse_df_method(df));
            }));
          },
          "functions"_a, "df"_a)
      .def(
          "test",
          [](SharedFit& self, const Column& functions, const Column& rhs, const std::string& df) {
            const FTest test = ask(self, [&](Inference& of) {
              return test_effects(of, as_matrix(functions), as_vector(rhs), parse_df_method(df));
            });
            return std::pair(test.f, test.den_df);
          },
          "functions"_a, "rhs"_a, "df"_a)
      .def("ols_is_gls", [](SharedFit& self) { return ask(self, ols_is_gls); });
}

void bind_predictions(FitClass& fit) {
  fit.def(
         "predict",
         [](SharedFit& self, const CompressedRows& functions, const std::string& df) {
           return to_tuple(ask(self, [&](Inference& of) {
             return predict(of, as_columns(functions), parse_df_method(df));
           }));
         },
         "functions"_a, "df"_a)
      .def("random_effects", [](SharedFit& self) { return to_numpy(ask(self, random_effects)); })
      .def(
          "fitted",
          [](SharedFit& self, bool random) {
            return to_numpy(ask(self, [&](Inference& of) { return fitted(of, random); }));
          },
          "random"_a)
      .def(
          "residuals",
          [](SharedFit& self, const std::string& kind) {
            return to_numpy(
                ask(self, [&](Inference& of) { return residuals(of, parse_residual_kind(kind)); }));
          },
          "kind"_a);
}

}  // namespace

void bind_fit(py::module_& module) {
  FitClass fit(module, "Fit");
  bind_making(module, fit);
  bind_estimates(fit);
  bind_fixed_effects(fit);
  bind_predictions(fit);
}

}  // namespace kronmix::bindings
