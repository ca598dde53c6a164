#include "support/text_table.h"

#include <charconv>
#include <cmath>

namespace kronmix::engine {
namespace {

void append_cell(std::string& text, std::string_view value) { text += value; }

template <class Number>
void append_cell(std::string& text, Number value) {
  if (std::isnan(static_cast<double>(value))) return append_cell(text, std::string_view("NA"));
  char digits[32];
  text.append(digits, std::to_chars(digits, digits + sizeof digits, value).ptr);
}

}  // namespace

std::string format_rows(const std::vector<TextColumn>& columns, Index rows, char separator) {
  std::string text;
  for (Index row = 0; row < rows && !columns.empty(); ++row) {
    for (const TextColumn& column : columns) {
      std::visit([&](const auto& cells) { append_cell(text, cells[row]); }, column);
      text += separator;
    }
    text.back() = '\n';
  }
  return text;
}

}  // namespace kronmix::engine
