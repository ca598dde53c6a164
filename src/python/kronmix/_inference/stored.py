"""A fit's results as plain, versioned data, for everything that pickles them."""

from kronmix import _storage
from kronmix._inference.estimability import RowSpace
from kronmix._inference.results import Results, Settings


def dump_results(results: Results) -> _storage.Plain:
    """Return the design, the response, the options and the end of the search."""
    return {
        "version": _storage.VERSION,
        "design": _storage.dump_design(results.design),
        "response": results.response,
        "settings": results.settings._asdict(),
        "search": results.core.state(),
    }


def load_results(state: _storage.Plain) -> Results:
    """Rebuild results from `dump_results`, without a search."""
    _storage.check_version(state)
    design, settings = _storage.load_design(state["design"]), Settings(**state["settings"])
    adjusted = design.without_offset(state["response"])
    core = design.core.restore(adjusted, settings.to_core(), state["search"])
    return Results(RowSpace(design), state["response"], settings, core)
