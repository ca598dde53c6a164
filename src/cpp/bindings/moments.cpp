#include "bindings/arrays.h"
#include "model/model.h"
#include "moments/estimators.h"
#include "moments/mean_squares.h"

namespace kronmix::bindings {

void bind_moments(py::module_& module) {
  using namespace py::literals;
  py::class_<Model, std::shared_ptr<Model>>(module.attr("Model"))
      .def("rank_gains",
           [](const Model& self) { return unlocked([&] { return rank_gains(self.design()); }); })
      .def("spanned",
           [](const Model& self) { return unlocked([&] { return spanned_terms(self.design()); }); })
      .def(
          "mean_squares",
          [](const Model& self, const Array<double>& response, int type) {
            const Design& design = self.design();
            const double* y = column_of(response, design.rows());
            const auto [squares, coefficients] = unlocked([&] {
              require_variance_components(design, Method::anova);
              const MeanSquares table(design, type, false);
              return std::pair(table.sums_of_squares(design.fixed().regress(y)),
                               table.coefficients());
            });
            return py::make_tuple(to_numpy(squares), to_numpy(coefficients));
          },
          "response"_a, "type"_a);
}

}  // namespace kronmix::bindings
