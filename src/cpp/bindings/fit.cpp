#include <mutex>

#include "bindings/arrays.h"
#include "model/batch.h"
#include "model/random_effects.h"
#include "model/residuals.h"
#include "solvers/choose.h"
#include "support/choice.h"

namespace kronmix::bindings {
namespace {

using namespace py::literals;
using Column = Array<double>;
using ModelArgument = std::shared_ptr<Model>;
using History = std::vector<std::tuple<std::string, double, double, Column>>;

/// A fit that Python threads may share.
class SharedFit {
 public:
  explicit SharedFit(std::unique_ptr<Fit> fit) : fit_(std::move(fit)) {}

  /// For the parts that never change.
  const Fit* operator->() const { return fit_.get(); }

  /// Runs `work(fit)` without the GIL, one call at a time.
  template <class Work>
  auto run(Work work) {
    const Unlocked unlocked;
    const std::lock_guard<std::mutex> lock(mutex_);
    return work(*fit_);
  }

 private:
  std::unique_ptr<Fit> fit_;
  std::mutex mutex_;
};

std::unique_ptr<SharedFit> estimated(std::unique_ptr<Fit> fit, const double* response) {
  fit->estimate(response);
  return std::make_unique<SharedFit>(std::move(fit));
}

Sparse as_columns(const CompressedRows& given) {
  const SparseRows rows = as_sparse_rows(given);
  return Eigen::Map<const Sparse>(rows.columns, rows.rows, rows.starts[rows.rows], rows.starts,
                                  rows.indices, rows.values);
}

py::tuple to_tuple(const Estimates& estimates) {
  return py::make_tuple(to_numpy(estimates.estimate), to_numpy(estimates.se),
                        to_numpy(estimates.df));
}

bool is_unremarkable(Fit& fit) {
  const std::vector<bool> unidentified = fit.unidentified();
  return fit.outcome().converged() && !fit.outcome().cut_short && !fit.outcome().undercut &&
         !fit.boundary().singular() && !fit.truncated() && fit.boundary().indefinite.empty() &&
         std::count(unidentified.begin(), unidentified.end(), true) == 0;
}

py::list to_list(const Vector& vector) { return to_numpy(vector).attr("tolist")(); }

py::list history_of(const SharedFit& fit, bool plain) {
  py::list history;
  for (const Iterate& point : fit->outcome().history) {
    const Vector natural = &point == &fit->outcome().history.back()
                               ? fit->boundary().parameters
                               : Vector(fit->design().to_natural(point.theta));
    history.append(
        py::make_tuple(point.step, point.deviance, point.decrement,
                       plain ? py::object(to_list(natural)) : py::object(to_numpy(natural))));
  }
  return history;
}

py::dict state_of(const SharedFit& fit) {
  const Outcome& outcome = fit->outcome();
  return py::dict("history"_a = history_of(fit, true), "working"_a = to_list(outcome.theta()),
                  "converged"_a = outcome.converged(), "reason"_a = outcome.reason,
                  "closed_form"_a = outcome.closed_form,
                  "well_determined"_a = outcome.well_determined, "regular"_a = outcome.regular,
                  "starts"_a = outcome.starts, "optima"_a = outcome.optima,
                  "cut_short"_a = outcome.cut_short, "undercut"_a = outcome.undercut);
}

std::unique_ptr<SharedFit> restore(ModelArgument model, const Column& response,
                                   const Options& options, const py::dict& state) {
  Outcome outcome;
  Vector parameters;
  try {
    outcome.end = state["converged"].cast<bool>() ? Descent::End::converged : Descent::End::failed;
    outcome.reason = state["reason"].cast<std::string>();
    outcome.closed_form = state["closed_form"].cast<bool>();
    outcome.well_determined = state["well_determined"].cast<bool>();
    if (state.contains("starts")) {
      outcome.regular = state["regular"].cast<bool>();
      outcome.starts = state["starts"].cast<Index>();
      outcome.optima = state["optima"].cast<Index>();
      outcome.cut_short = state["cut_short"].cast<bool>();
      outcome.undercut = state["undercut"].cast<bool>();
    }
    for (const auto& [step, deviance, decrement, natural] : state["history"].cast<History>()) {
      parameters = as_vector(natural);
      outcome.history.push_back(
          {step, deviance, decrement, model->design().from_natural(parameters)});
    }
    if (!outcome.history.empty())
      outcome.history.back().theta = as_vector(state["working"].cast<Column>());
  } catch (const std::exception&) {
    throw std::invalid_argument("the stored state of the fit is damaged");
  }
  const double* y = column_of(response, model->design().rows());
  return unlocked([&] {
    auto fit = std::make_unique<Fit>(model, options);
    fit->restore(y, std::move(outcome), parameters);
    return std::make_unique<SharedFit>(std::move(fit));
  });
}

/// The deviance and its derivatives at any parameters, for testing one solver against another.
py::dict probe(ModelArgument model, const Column& response, const Options& options) {
  const Design& design = model->design();
  Likelihood likelihood(design, choose_solver(design, options.solver), options.restricted());
  likelihood.set_response(design.fixed().regress(column_of(response, design.rows())));
  require(likelihood.evaluate(design.from_natural(options.start)),
          "V is not positive definite there");
  const Matrix map = design.natural_jacobian(likelihood.theta());
  const Vector quick_gradient = inner(map, likelihood.derivatives(false).gradient);
  const Derivatives& found = likelihood.derivatives(true);
  return py::dict(
      "solver"_a = likelihood.solver().profile().name, "deviance"_a = likelihood.deviance(),
      "coefficients"_a = to_numpy(likelihood.coefficients()),
      "quick_gradient"_a = to_numpy(quick_gradient),
      "gradient"_a = to_numpy(Vector(inner(map, found.gradient))),
      "average"_a = to_numpy(congruence(map, found.average)),
      "expected"_a = to_numpy(congruence(map, found.expected)),
      "observed"_a = to_numpy(Matrix(
          congruence(map, found.observed) +
          Matrix(design.natural_curvature(likelihood.theta(), found.gradient).asDiagonal()))));
}

void bind_options(py::module_& module) {
  py::class_<Options>(module, "Options")
      .def(py::init([](const std::string& method, bool bounded, const std::string& algorithm,
                       std::string solver, const std::string& information,
                       const std::optional<Column>& start, int max_iterations, int max_starts) {
             const bool observed =
                 parse_choice<bool>("information", information, {"expected", "observed"});
             return Options{parse_method(method),
                            bounded,
                            std::move(solver),
                            observed,
                            start ? Vector(as_vector(*start)) : Vector(),
                            {parse_algorithm(algorithm), max_iterations, max_starts}};
           }),
           "method"_a = "reml", "bounded"_a = true, "algorithm"_a = "auto", "solver"_a = "auto",
           "information"_a = "observed", "start"_a = py::none(),
           "max_iterations"_a = SearchOptions().max_iterations,
           "max_starts"_a = SearchOptions().max_starts);
}

void bind_batch(py::module_& module) {
  py::class_<Batch> batch(module, "Batch");
  batch.def_property_readonly("deviance", [](const Batch& self) { return to_numpy(self.deviance); })
      .def_property_readonly("converged",
                             [](const Batch& self) { return to_flags(self.converged); })
      .def_property_readonly("singular", [](const Batch& self) { return to_flags(self.singular); })
      .def_property_readonly("in_doubt", [](const Batch& self) { return to_flags(self.in_doubt); })
      .def_readonly("errors", &Batch::errors);
  for (const auto& [name, member] : {std::pair{"parameters", &Batch::parameters},
                                     {"estimate", &Batch::estimate},
                                     {"se", &Batch::se},
                                     {"df", &Batch::df},
                                     {"f", &Batch::f},
                                     {"den_df", &Batch::den_df}}) {
    batch.def_property_readonly(
        name, [member = member](const Batch& self) { return columns_as_rows(self.*member); });
  }
}

void bind_outcome(py::class_<SharedFit>& fit) {
  fit.def_property_readonly("deviance",
                            [](const SharedFit& self) { return self->likelihood().deviance(); })
      .def_property_readonly(
          "parameters", [](const SharedFit& self) { return to_numpy(self->boundary().parameters); })
      .def_property_readonly("theta",
                             [](const SharedFit& self) { return to_numpy(self->boundary().shown); })
      .def_property_readonly(
          "coefficients",
          [](const SharedFit& self) { return to_numpy(self->likelihood().coefficients()); })
      .def_property_readonly(
          "solver",
          [](const SharedFit& self) { return self->likelihood().solver().profile().name; })
      .def_property_readonly("converged",
                             [](const SharedFit& self) { return self->outcome().converged(); })
      .def_property_readonly("starts", [](const SharedFit& self) { return self->outcome().starts; })
      .def_property_readonly("optima", [](const SharedFit& self) { return self->outcome().optima; })
      .def_property_readonly("cut_short",
                             [](const SharedFit& self) { return self->outcome().cut_short; })
      .def_property_readonly("undercut",
                             [](const SharedFit& self) { return self->outcome().undercut; })
      .def_property_readonly("stop_reason",
                             [](const SharedFit& self) { return self->outcome().reason; })
      .def_property_readonly(
          "iterations", [](const SharedFit& self) { return self->outcome().history.size() - 1; })
      .def_property_readonly("closed_form",
                             [](const SharedFit& self) { return self->outcome().closed_form; })
      .def_property_readonly("truncated", [](const SharedFit& self) { return self->truncated(); })
      .def_property_readonly("singular",
                             [](const SharedFit& self) { return self->boundary().singular(); })
      .def_property_readonly(
          "on_bound", [](const SharedFit& self) { return to_flags(self->boundary().on_bound); })
      .def_property_readonly("deficient",
                             [](const SharedFit& self) {
                               py::list out;
                               for (const auto& each : self->boundary().deficient) {
                                 out.append(py::make_tuple(each.term, each.group, each.rank));
                               }
                               return out;
                             })
      .def_property_readonly("indefinite",
                             [](const SharedFit& self) { return self->boundary().indefinite; })
      .def_property_readonly("n_free",
                             [](const SharedFit& self) { return self->boundary().n_free; })
      .def_property_readonly("unidentified",
                             [](SharedFit& self) {
                               return to_flags(self.run([](Fit& f) { return f.unidentified(); }));
                             })
      .def_property_readonly("unremarkable",
                             [](SharedFit& self) { return self.run(is_unremarkable); })
      .def_property_readonly("history",
                             [](const SharedFit& self) { return history_of(self, false); })
      .def("state", state_of);
}

void bind_questions(py::class_<SharedFit>& fit) {
  fit.def("parameter_covariance",
          [](SharedFit& self) {
            return to_numpy(self.run([](Fit& f) { return f.parameter_covariance(); }));
          })
      .def(
          "covariance_root",
          [](SharedFit& self, const std::string& df) {
            return to_numpy(
                self.run([&](Fit& f) { return covariance_root(f, parse_df_method(df)); }));
          },
          "df"_a = "none")
      .def(
          "standard_errors",
          [](SharedFit& self, const std::optional<Column>& functions, const std::string& df) {
            return to_numpy(self.run([&](Fit& f) {
              return functions ? standard_errors(f, as_matrix(*functions), parse_df_method(df))
                               : standard_errors(f, parse_df_method(df));
            }));
          },
          "functions"_a, "df"_a)
      .def(
          "estimate",
          [](SharedFit& self, const Column& functions, const std::string& df) {
            return to_tuple(self.run([&](Fit& f) {
              return estimate_fixed(f, as_matrix(functions), parse_df_method(df));
            }));
          },
          "functions"_a, "df"_a)
      .def(
          "predict",
          [](SharedFit& self, const CompressedRows& functions, const std::string& df) {
            return to_tuple(self.run(
                [&](Fit& f) { return predict(f, as_columns(functions), parse_df_method(df)); }));
          },
          "functions"_a, "df"_a)
      .def(
          "test",
          [](SharedFit& self, const Column& functions, const Column& rhs, const std::string& df) {
            const FTest test = self.run([&](Fit& f) {
              const auto columns = rows_as_columns(functions);
              return columns.rows() > f.design().fixed().columns()
                         ? test_predictions(f, columns.sparseView(0, 0), as_vector(rhs),
                                            parse_df_method(df))
                         : test_fixed(f, as_matrix(functions), as_vector(rhs), parse_df_method(df));
            });
            return std::pair(test.f, test.den_df);
          },
          "functions"_a, "rhs"_a, "df"_a)
      .def("random_effects", [](SharedFit& self) { return to_numpy(self.run(random_effects)); })
      .def(
          "fitted",
          [](SharedFit& self, bool random) {
            return to_numpy(self.run([&](Fit& f) { return fitted(f, random); }));
          },
          "random"_a)
      .def(
          "residuals",
          [](SharedFit& self, const std::string& kind) {
            return to_numpy(
                self.run([&](Fit& f) { return residuals(f, parse_residual_kind(kind)); }));
          },
          "kind"_a)
      .def("ols_is_gls", [](SharedFit& self) { return self.run(ols_is_gls); })
      .def(
          "refit",
          [](SharedFit& self, const Column& response) {
            const double* y = column_of(response, self->design().rows());
            auto sibling = self.run([](Fit& f) { return f.sibling(); });
            return unlocked([&] { return estimated(std::move(sibling), y); });
          },
          "response"_a);
}

}  // namespace

void bind_fit(py::module_& module) {
  bind_options(module);
  bind_batch(module);
  py::class_<SharedFit> fit(module, "Fit");
  bind_outcome(fit);
  bind_questions(fit);

  py::class_<Model, ModelArgument>(module.attr("Model"))
      .def(
          "fit",
          [](ModelArgument self, const Column& response, const Options& options) {
            const double* y = column_of(response, self->design().rows());
            return unlocked([&] { return estimated(std::make_unique<Fit>(self, options), y); });
          },
          "response"_a, "options"_a)
      .def("restore", restore, "response"_a, "options"_a, "state"_a)
      .def("probe", probe, "response"_a, "options"_a)
      .def(
          "fit_many",
          [](ModelArgument self, const Column& responses, const Options& options,
             const Column& functions, const std::vector<Column>& hypotheses, const std::string& df,
             int threads) {
            BatchRequest request{as_matrix(functions), {}, parse_df_method(df), threads};
            for (const Column& rows : hypotheses) request.hypotheses.push_back(as_matrix(rows));
            return unlocked(
                [&] { return fit_many(self, options, rows_as_columns(responses), request); });
          },
          "responses"_a, "options"_a, "functions"_a, "hypotheses"_a, "df"_a, "threads"_a);
}

}  // namespace kronmix::bindings
