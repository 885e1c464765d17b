"""What the simulator's kernels read and write."""

from typing import NamedTuple

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import inner_kernel

inlined = inner_kernel(forceinline=True)  # Passing so many arrays would take as long as the work.


class NameArrays(NamedTuple):
    """What the loops need of each name."""

    obligor: Ints
    group: Ints
    sector: Ints
    base: Floats
    """Base hazard times the horizon."""
    knot: Floats
    """Where `base` lies among the knots of `ScenarioArrays.ratio`."""


class HazardBuckets(NamedTuple):
    """Names that share a stream of arrivals: of one sector and group, and of like base if hazard is nonlinear."""

    label: Ints
    group: Ints
    sector: Ints
    total: Floats
    first: Ints
    members: Ints
    """Bucket `b` holds `members[first[b]:first[b + 1]]`, in ascending order."""
    root: Ints
    tree: Ints
    """By node: its two children, the first one's share of `WHOLE`, and its bit. Name `i` is the leaf `-1 - i`."""


class ScenarioArrays(NamedTuple):
    """By row: a scenario, or a path of a model with contagion."""

    ratio: Floats
    """Integrated hazard over `NameArrays.base`, by row, group and knot."""
    ceiling: Floats
    """The highest ratio by row and bucket."""
    counts: Floats
    """The universe's defaults by row and group."""
    sizes: Floats
    """The base hazard of each group that those defaults fall on: 0 for scenarios."""
    odds: Floats
    """What the cycle multiplies the odds of mean LGD by."""
    sector_shape: Floats
    sector_scale: Floats
    """By sector, as in `SectorGammas`."""


class LinkArrays(NamedTuple):
    """The links, sorted by source."""

    first: Ints
    """Name `i` is the source of links `first[i]` to `first[i + 1]`."""
    target: Ints
    multiplier: Floats


class StepArrays(NamedTuple):
    """What each name loses: the `LossSteps`, each step's base and knot, and the settings of LGD and default law."""

    first_step: Ints
    """By name. Each step has a shorter maturity and more rows than the one before."""
    base: Floats
    knot: Floats
    first_row: Ints
    end_row: Ints
    exposure: Floats
    lgd: Floats
    long: Flags
    short: Flags
    slices: Floats
    """What `crossed.lgd_slices` gives, or nothing if no step needs it."""
    concentration: float
    repeats: bool
    """Whether a name may default more than once, as under the Poisson law."""


class DefaultTimes(NamedTuple):
    """Scratch space by name. Only the names in `touched[:used[0]]` differ from their starting values."""

    touched: Ints
    used: Ints
    unlinked: Floats
    """When the name would default without links; infinity until it is touched."""
    due: Floats
    """When it defaults, given the links that have fired so far."""
    speed: Floats
    """The product of the multipliers that have fired."""
    speed_integral: Floats
    """The integral of `speed` over the horizon."""
    waiting: Ints
    """The sources of links that have yet to fire."""
    arrivals: Ints
    """The key, node and bucket of each arrival that is on its way down a tree."""
    sector_factor: Floats
    """By sector: what multiplies its hazards on this path."""


@inlined
def hazard_ratio(table: Floats, row: int, group: int, knot: float) -> float:
    """Hazard over base in one scenario and group, interpolated at a place among the knots."""
    low = int(knot)
    high = min(low + 1, table.shape[2] - 1)
    return table[row, group, low] + (knot - low) * (table[row, group, high] - table[row, group, low])
