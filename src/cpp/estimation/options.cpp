#include "estimation/options.h"

#include "support/named_choice.h"

namespace kronmix::engine {

Method parse_method(const std::string& name) {
  return parse_choice<Method>("method", name,
                              {"reml", "ml", "anova", "anova3", "minque", "iminque"});
}

Algorithm parse_algorithm(const std::string& name) {
  return parse_choice<Algorithm>("algorithm", name, {"auto", "newton", "scoring", "ai", "em"});
}

Information parse_information(const std::string& name) {
  return parse_choice<Information>("information", name,
                                   {"auto", "observed", "expected", "average"});
}

}  // namespace kronmix::engine
