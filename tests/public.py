"""Everything that the package offers, by name."""

import inspect

import kronmix as km

EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (km, km.datasets, km.design, km.genetics, km.linalg)
    for name in module.__all__
}
CLASSES = {name: each for name, each in EXPORTS.items() if inspect.isclass(each)}
MEMBERS = {
    f"{name}.{member}": value
    for name, kind in CLASSES.items()
    if not issubclass(kind, Exception)
    for member, value in inspect.getmembers(kind)
    if not member.startswith("_") and not (kind is km.LinearFit and hasattr(km.Fit, member))
}
# The other classes are results, which only kronmix builds.
BUILT_BY_USERS = (
    km.Model,
    km.Scenario,
    km.genetics.Kinship,
    km.linalg.Exchangeable,
    km.linalg.Kronecker,
)
CALLABLES = {
    name: each
    for name, each in (EXPORTS | MEMBERS).items()
    if inspect.isroutine(each) or each in BUILT_BY_USERS
}
