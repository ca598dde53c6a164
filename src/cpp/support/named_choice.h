#pragma once

#include <initializer_list>
#include <stdexcept>
#include <string>

namespace kronmix::engine {

/// The enumerator at the place of `name` among `names`. Throws std::invalid_argument otherwise.
template <class Enum>
Enum parse_choice(const char* what, const std::string& name,
                  std::initializer_list<const char*> names) {
  int place = 0;
  for (const char* each : names) {
    if (name == each) return static_cast<Enum>(place);
    ++place;
  }
  std::string message = std::string(what) + " must be one of ";
  for (const char* each : names) message += std::string(each) + ", ";
  throw std::invalid_argument(message + "not '" + name + "'");
}

}  // namespace kronmix::engine
