"""The standard layouts, each as a list of strata."""

from collections.abc import Mapping

from kronmix.design._checks import Factors, count, read_factors
from kronmix.design._plan import LATIN_SQUARE, Plan
from kronmix.design._strata import Stratum


def completely_randomized(
    factors: Factors, replicates: int, *, seed: int | None = None, response: str = "y"
) -> Plan:
    """Run every combination of the factors' levels `replicates` times, all in random order.

    Parameters
    ----------
    factors : dict
        Each factor's levels, or their number: `{"variety": 3, "dose": [0, 10, 20]}`.
    replicates : int
        The runs of each combination.
    seed : int, optional
        Fixes the randomization. Without it one is drawn, and kept as the plan's `seed`.
    response : str
        The name of the response in the formula.
    """
    runs = Stratum("run", read_factors(factors, "factors"), count(replicates, "replicates"))
    return Plan("Completely randomized", [runs], seed, response)


factorial = completely_randomized


def randomized_blocks(
    factors: Factors,
    blocks: int,
    *,
    replicates: int = 1,
    seed: int | None = None,
    response: str = "y",
) -> Plan:
    """Run every combination `replicates` times in each random `block`, in an order of its own.

    The other arguments are those of `completely_randomized`.
    """
    runs = Stratum("run", read_factors(factors, "factors"), count(replicates, "replicates"))
    return Plan("Randomized complete blocks", [_blocks(blocks), runs], seed, response)


def latin_square(
    factors: Factors, squares: int = 1, *, seed: int | None = None, response: str = "y"
) -> Plan:
    """Put each level of one factor once in each `row` and `column`, both of which are random.

    Further `squares` add rows and share the columns, as the subjects of a crossover share its
    periods. The other arguments are those of `completely_randomized`.
    """
    treatments = read_factors(factors, "factors")
    if len(treatments) > 1:
        raise ValueError("a Latin square takes one factor; list the combinations as its levels")
    return Plan(
        LATIN_SQUARE, [Stratum("run", treatments, count(squares, "squares"))], seed, response
    )


def nested(
    units: Mapping[str, int],
    replicates: int,
    *,
    factors: Factors | None = None,
    seed: int | None = None,
    response: str = "y",
) -> Plan:
    """Sample random units within units, and measure each innermost one `replicates` times.

    `units` runs from the outermost in: `{"batch": 6, "cask": 3}` takes 3 casks from each batch.
    With `factors`, each combination is given at random to that many outermost units. The other
    arguments are those of `completely_randomized`.
    """
    if not isinstance(units, Mapping) or not units:
        raise TypeError("units must be a dict such as {'batch': 6, 'cask': 3}")
    strata = [
        Stratum(name, {}, count(size, f"the number of {name}")) for name, size in units.items()
    ]
    treatments = read_factors({} if factors is None else factors, "factors", optional=True)
    strata[0] = strata[0]._replace(factors=treatments)
    runs = Stratum("run", {}, count(replicates, "replicates"))
    return Plan("Nested", [*strata, runs], seed, response)


def split_plot(
    whole: Factors,
    sub: Factors,
    *,
    replicates: int | None = None,
    blocks: int | None = None,
    seed: int | None = None,
    response: str = "y",
) -> Plan:
    """Give the `whole` factors to each `whole_plot`, and the `sub` factors to the runs within it.

    Either each combination of `whole` has `replicates` plots, completely randomized, or one in
    each of the `blocks`. With both, it has `replicates` in each block. The other arguments are
    those of `completely_randomized`.
    """
    strata = [*_whole_plots(whole, replicates, blocks), Stratum("run", read_factors(sub, "sub"))]
    return Plan("Split plot", strata, seed, response)


def split_split_plot(
    whole: Factors,
    sub: Factors,
    subsub: Factors,
    *,
    replicates: int | None = None,
    blocks: int | None = None,
    seed: int | None = None,
    response: str = "y",
) -> Plan:
    """Do as `split_plot`, and divide each `subplot` again among the `subsub` factors."""
    strata = [
        *_whole_plots(whole, replicates, blocks),
        Stratum("subplot", read_factors(sub, "sub")),
        Stratum("run", read_factors(subsub, "subsub")),
    ]
    return Plan("Split-split plot", strata, seed, response)


def repeated_measures(
    between: Factors,
    within: Factors,
    subjects: int,
    *,
    seed: int | None = None,
    response: str = "y",
) -> Plan:
    """Give each combination of `between` to so many `subjects`, and measure each one repeatedly.

    Every `subject` goes through the levels of `within`, such as times, in the order given.
    `between` may be empty. The other arguments are those of `completely_randomized`.
    """
    groups = read_factors(between, "between", optional=True)
    strata = [
        Stratum("subject", groups, count(subjects, "subjects")),
        Stratum("run", read_factors(within, "within"), randomized=False),
    ]
    return Plan("Repeated measures", strata, seed, response)


def _blocks(blocks: int) -> Stratum:
    return Stratum("block", {}, count(blocks, "blocks", 2))


def _whole_plots(whole: Factors, replicates: int | None, blocks: int | None) -> list[Stratum]:
    if replicates is None and blocks is None:
        raise ValueError("give the number of replicates of the whole plots, or of blocks")
    copies = 1 if replicates is None else count(replicates, "replicates")
    plots = Stratum("whole_plot", read_factors(whole, "whole"), copies)
    return [plots] if blocks is None else [_blocks(blocks), plots]
