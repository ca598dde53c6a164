#include "inference/batch.h"

#include "bindings/arrays.h"

namespace kronmix::bindings {

void bind_batch(py::module_& module) {
  using namespace py::literals;
  py::class_<Batch> batch(module, "Batch");
  batch.def_property_readonly("deviance", [](const Batch& self) { return to_numpy(self.deviance); })
      .def_readonly("errors", &Batch::errors);
  for (const auto& [name, member] : {std::pair{"converged", &Batch::converged},
                                     {"singular", &Batch::singular},
                                     {"in_doubt", &Batch::in_doubt}}) {
    batch.def_property_readonly(
        name, [member = member](const Batch& self) { return to_flags(self.*member); });
  }
  for (const auto& [name, member] : {std::pair{"parameters", &Batch::parameters},
                                     {"estimate", &Batch::estimate},
                                     {"se", &Batch::se},
                                     {"df", &Batch::df},
                                     {"f", &Batch::f},
                                     {"den_df", &Batch::den_df}}) {
    batch.def_property_readonly(
        name, [member = member](const Batch& self) { return columns_as_rows(self.*member); });
  }

  using Column = Array<double>;
  py::class_<Model, std::shared_ptr<Model>>(module.attr("Model"))
      .def(
          "fit_many",
          [](std::shared_ptr<Model> self, const Column& responses, const Options& options,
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
