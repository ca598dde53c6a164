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

    Returns
    -------
    Plan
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
    """Run every combination in each random `block`, in an order of the block's own.

    Parameters
    ----------
    factors : dict
        Each factor's levels, or their number: `{"variety": 3, "dose": [0, 10, 20]}`.
    blocks : int
        The number of blocks.
    replicates : int
        The runs of each combination in each block.
    seed : int, optional
        Fixes the randomization. Without it one is drawn, and kept as the plan's `seed`.
    response : str
        The name of the response in the formula.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import kronmix as km
    >>> km.design.randomized_blocks({"variety": 4}, blocks=3, seed=1).formula
    'y ~ variety + (1|block)'
    """
    runs = Stratum("run", read_factors(factors, "factors"), count(replicates, "replicates"))
    return Plan("Randomized complete blocks", [_blocks(blocks), runs], seed, response)


def latin_square(
    factors: Factors, squares: int = 1, *, seed: int | None = None, response: str = "y"
) -> Plan:
    """Put each level of one factor once in each `row` and `column`, both of which are random.

    Parameters
    ----------
    factors : dict
        One factor's levels, or their number: `{"diet": 4}`.
    squares : int
        Further squares add rows and share the columns, as the subjects of a crossover share its
        periods.
    seed : int, optional
        Fixes the randomization. Without it one is drawn, and kept as the plan's `seed`.
    response : str
        The name of the response in the formula.

    Returns
    -------
    Plan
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
    """Sample random units within units, and measure each innermost one several times.

    Parameters
    ----------
    units : dict
        From the outermost in: `{"batch": 6, "cask": 3}` takes 3 casks from each of 6 batches.
    replicates : int
        The measurements of each innermost unit.
    factors : dict, optional
        Each factor's levels, or their number. Each combination is given at random to as many
        outermost units as `units` says.
    seed : int, optional
        Fixes the randomization. Without it one is drawn, and kept as the plan's `seed`.
    response : str
        The name of the response in the formula.

    Returns
    -------
    Plan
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

    Parameters
    ----------
    whole, sub : dict
        Each factor's levels, or their number: `{"variety": 3, "dose": [0, 10, 20]}`.
    replicates, blocks : int, optional
        Each combination of `whole` has `replicates` plots, completely randomized, or one in each
        of the `blocks`. With both, it has `replicates` in each block.
    seed : int, optional
        Fixes the randomization. Without it one is drawn, and kept as the plan's `seed`.
    response : str
        The name of the response in the formula.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import kronmix as km
    >>> len(km.design.split_plot({"tillage": 2}, {"variety": 3}, blocks=4, seed=1).runs)
    24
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
    """Do as `split_plot`, and divide each `subplot` again among the `subsub` factors.

    Parameters
    ----------
    whole, sub, subsub : dict
        Each factor's levels, or their number, for the whole plots, the subplots and the runs.
    replicates, blocks : int, optional
        Of the whole plots, as for `split_plot`.
    seed : int, optional
        Fixes the randomization. Without it one is drawn, and kept as the plan's `seed`.
    response : str
        The name of the response in the formula.

    Returns
    -------
    Plan
    """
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
    """Give treatments to subjects at random, and measure each `subject` repeatedly.

    Parameters
    ----------
    between : dict
        Each treatment factor's levels, or their number. It may be empty.
    within : dict
        The levels, such as times, that every subject goes through in the order given.
    subjects : int
        The subjects for each combination of `between`.
    seed : int, optional
        Fixes the randomization. Without it one is drawn, and kept as the plan's `seed`.
    response : str
        The name of the response in the formula.

    Returns
    -------
    Plan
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
