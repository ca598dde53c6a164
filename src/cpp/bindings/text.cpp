#include <pybind11/numpy.h>

#include <charconv>
#include <cmath>

namespace py = pybind11;

namespace kronmix::bindings {

// Python's own conversion is ten times slower, and would take a tenth of a genome scan's time.
void bind_text(py::module_& module) {
  module.def("format_floats", [](const py::array_t<double, py::array::forcecast>& array) {
    const auto values = array.unchecked<1>();
    py::list cells(values.size());
    for (py::ssize_t k = 0; k < values.size(); ++k) {
      char digits[32];
      const char* end = std::to_chars(digits, digits + sizeof digits, values[k]).ptr;
      cells[k] = std::isnan(values[k]) ? py::str("NA") : py::str(digits, end - digits);
    }
    return cells;
  });
}

}  // namespace kronmix::bindings
