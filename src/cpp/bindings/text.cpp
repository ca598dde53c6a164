#include <charconv>
#include <cmath>
#include <string>

#include "bindings/arrays.h"

// Python's own formatting is slow enough to show in the time of a genome scan.

namespace kronmix::bindings {
namespace {

template <class Number>
void append_number(std::string& text, Number value) {
  char digits[32];
  text.append(digits, std::to_chars(digits, digits + sizeof digits, value).ptr);
}

/// One column of a table. Exactly one of the three is set.
struct Cells {
  const double* floats = nullptr;
  const std::int64_t* integers = nullptr;
  PyObject* strings = nullptr;

  Cells(py::handle column, Index rows) {
    if (Array<double>::check_(column)) {
      floats = column_of(borrow<double>(column), rows);
    } else if (Array<std::int64_t>::check_(column)) {
      integers = column_of(borrow<std::int64_t>(column), rows);
    } else {
      strings = column.ptr();
      require(PyList_Check(strings) && PyList_GET_SIZE(strings) == rows,
              "a column must be a contiguous array of numbers, or a list of strings");
    }
  }

  void append(std::string& text, Index row) const {
    if (integers) return append_number(text, integers[row]);
    if (floats && !std::isnan(floats[row])) return append_number(text, floats[row]);
    text += floats ? "NA" : py::handle(PyList_GET_ITEM(strings, row)).cast<std::string_view>();
  }
};

py::str format_rows(const py::list& columns, Index rows, char separator) {
  std::vector<Cells> table;
  for (const py::handle column : columns) table.emplace_back(column, rows);
  std::string text;
  for (Index row = 0; row < rows && !table.empty(); ++row) {
    for (const Cells& column : table) {
      column.append(text, row);
      text += separator;
    }
    text.back() = '\n';
  }
  return text;
}

}  // namespace

void bind_text(py::module_& module) { module.def("format_rows", format_rows); }

}  // namespace kronmix::bindings
