"""The tuning constants of the daily search. None of them bears on whether a bound is valid."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ascent:
    """How the volume algorithm runs at one kind of node."""

    steps: int  # In a round.
    target: float  # It aims so large a share above the bound,
    step: float  # and first goes this share of the way.
    weight: float = 0.3  # The most that the latest solution has in the running means.
    rounds: int = 1  # The most.
    rise: float = 1.5e-4  # It stops after a round that raises the bound by a smaller share.


@dataclass(frozen=True)
class DailyParameters:
    """A sale is one row of demand on one day, and a path is one way of serving it."""

    # Size.
    most_multipliers: int = 4_000_000  # Sales times nights. Beyond it, long paths are truncated.
    least_nights: int = 8  # Paths of so many nights are always followed.
    most_stored: int = 20_000_000  # The same over open nodes. Further ones use an ancestor's.
    few_paths: int = 3000  # Up to so many, HiGHS does better alone than the tree.
    few_buyers: int = 4  # With no more, HiGHS then has the problem at once.
    most_paths: int = 150_000  # No MILP is given more.
    sample_sales: int = 5000  # With three times as many, set-ups are chosen on such a sample.
    least_sample: int = 25  # Buyers.
    block_sales: int = 6000  # Buyers are planned in blocks of about this size.
    mending_blocks: int = 8  # So many may be enough to make a relaxed plan keep the rules.

    # Prices.
    shortage_penalty: float = 100.0  # Times the cost of a sale with its own set-up and delivery.
    excess_penalty: float = 20.0  # Times the dearest day's sales, for passing a rule by one term.
    loss_reward: float = 0.8  # The share of a lost sale's margin that the cut for cases gives back.

    # The volume algorithm. A leaf has its set-ups settled.
    root: Ascent = Ascent(25, target=0.15, step=0.1)
    node: Ascent = Ascent(5, target=0.01, step=0.15, weight=0.12, rounds=4, rise=8e-4)
    leaf: Ascent = Ascent(20, target=0.01, step=0.3, rounds=12)
    root_rounds: int = 3
    step_range: tuple[float, float] = (1e-3, 2.0)
    step_growth: float = 1.2  # After a success, if the bound still rises there.
    step_shrinkage: float = 0.66  # After two failures in a row.
    factor_range: tuple[float, float] = (0.5, 1000.0)  # A rule's grows while its sign lasts.
    least_weight: float = 0.05
    delivery_weight: float = 0.1  # The most for deliveries.
    proximal_rounds: int = 4
    convergence: float = 5e-5  # Bounds this close may differ only in how far they have converged.

    # Set-ups.
    nearly_whole: float = 0.1  # A mean with the fractional part f is in doubt if f (1 - f) is more.
    usual_loss: float = 0.005  # A plan that is further above its bound counts against its set-ups.
    beam_widths: tuple[int, ...] = (2, 4, 8)  # At first, in a window, and after many windows.
    window_days: tuple[int, int] = (5, 28)  # A window frees the set-ups of so many days.
    few_products: int = 3  # With no more, the beam search never branches on several at once.

    # Plans.
    least_mean: float = 0.04  # A delivery with less is left out of a dive; as near 1, it is held.
    tolerance_growth: float = 1.2  # Buyers' own integers are many, so each refusal eases a dive.
    drafts: int = 6  # The plans of each buyer that the pool gains in a round,
    plans_per_buyer: int = 30  # and those that it keeps.
    guidance: float = 1.5  # How much more likely to be freed is a set-up that the LP doubts.
    least_gain: float = 3e-6  # A MILP that gains a smaller share has failed,
    least_unrounded_gain: float = 2e-4  # or this, if the plan is yet to be rounded to cases.
    patience: int = 4  # Fix-and-optimise has stalled after so many MILPs in a row without a gain.

    # Time.
    milp_seconds: tuple[float, float] = (0.4, 0.7)  # For a neighbourhood, without cases and with.
    neighbourhood_growth: float = 1.15  # Without cases, that grows by this with each failure.
    longest_seconds: float = 2.0  # Up to this.
    brief_seconds: float = 2.0  # HiGHS's first turn at a whole problem or at a leaf.
    first_phase: float = 0.4  # The most of the time for the first set-ups.
    leaf_share: float = 0.3  # The most for HiGHS at leaves, while the tree has other nodes.
    plan_weight: float = 3.0  # How much more the plan's part of the gap counts than the bound's.
