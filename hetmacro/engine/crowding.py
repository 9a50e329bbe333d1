"""Whether the grids of a histogram with a second state hold its households."""

import warnings
from typing import NamedTuple, TypeVar

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.histograms import Cohorts, LongRun
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.sides import StockSideOutcomes
from hetmacro.errors import InfeasibleError

HARMLESS = 1e-5  # the share of a total that may lie at the end of a grid
HARMFUL = 1e-3

H = TypeVar("H", bound=LongRun | Cohorts)


def opening_mass(histogram: LongRun | Cohorts) -> Array:
    """Return the mass (B, S, K) that the grids must suit. Every age counts alike."""
    if isinstance(histogram, LongRun):
        return histogram.mass[None]
    return histogram.income / histogram.income.sum(axis=(1, 2), keepdims=True)


def on_both_grids(law: LawOfMotion, mass: Array) -> Array:
    """Return an opening mass (B, S, K) by node of the stock and of assets, (B, N, K)."""
    period = law.period
    shape = len(mass), len(period.states), period.options.nodes, -1, mass.shape[2]
    return mass.reshape(shape).sum(axis=(1, 3))


class Overflow(NamedTuple):
    """The share of each state's total that the end of its grid holds back."""

    assets: float
    stock: float


def overflow(law: LawOfMotion, mass: Array) -> Overflow:
    """Return that under an opening mass (B, S, K)."""
    people = law.outcomes
    assert isinstance(people, StockSideOutcomes)
    terms = people.terms
    weights = mass.ravel()[people.origin] * people.chance
    member = people.member

    def share(amounts: Array, outside: Array, unit: float) -> float:
        total = weights * (np.abs(amounts) + unit)
        return float(total @ outside / total.sum())

    grids = law.final[member % len(law.final), -2:]
    low, high = terms.final[:, [0, -1]][member % len(terms.final)].T
    stock = people.next_stock
    rounding = 1e-9 * (high - low)
    if terms.state.kind == "stock":  # which may keep within bounds of its own
        outside = (stock < low - rounding) | (stock > high + rounding)
    else:
        outside = (stock > high - rounding) | (terms.state.is_income & (stock <= low))
    unit = law.period.scale / terms.price if terms.state.is_traded else np.abs(stock) @ weights
    return Overflow(
        assets=share(people.assets, people.assets >= grids[:, -1], law.period.scale),
        stock=share(
            stock, outside, 1e-300 + unit / (1 if terms.state.is_traded else weights.sum())
        ),
    )


def report_overflow(law: LawOfMotion, found: Overflow, users: bool = True) -> None:
    """Refuse grids that hold much back. Those of the `users` may be left out, or get a warning."""
    period = law.period
    assert period.stock is not None
    state = period.stock.state
    grids = (("assets", period.traits.grid.top), (state.name, state.grid.top))
    for share, (name, top) in zip(found, grids, strict=True):
        message = (
            f"The grid of {name} is too short: {share:.3g} of its total is at its top ({top}), "
            "which holds it down. Raise top, or leave it out so that the grid sizes itself."
        )
        if top is None and share > HARMFUL:
            remedy = "Check the hook law_of_motion, or give the agent survival below 1"
            if name == "assets" or state.is_traded:
                discount = period.preferences.discount.max()
                remedy = f"Lower discount ({discount:.6g}) or its return, as r or r_illiquid"
            if state.grid.points or period.traits.grid.points:
                remedy += ", or use more points, since a coarse grid spreads households"
            raise InfeasibleError(
                f"{name} grows without bound at {period.where}: {share:.3g} of its total lies at "
                f"the end of any grid. {remedy}."
            )
        if users and share > HARMFUL:
            raise InfeasibleError(message)
        if users and top is not None and share > HARMLESS:
            warnings.warn(message, stacklevel=2)


def require_room(histogram: H) -> H:
    """Return a histogram, unless its grids hold its households back."""
    report_overflow(histogram.law, overflow(histogram.law, opening_mass(histogram)))
    return histogram


def require_room_on_path(law: LawOfMotion, mass: Array) -> None:
    """Do the same for some dates of a path, with this opening mass (B, S, K)."""
    period = law.period
    assert period.stock is not None
    shares = on_both_grids(law, mass) / (mass.sum() or 1.0)
    at_top = max(shares[:, -1].sum(), shares[:, :, -1].sum())
    if at_top < 1e-9 and (period.stock.state.is_traded or shares[:, 0].sum() < 1e-9):
        return
    found = overflow(law, mass)
    for share, name in zip(found, ("assets", period.stock.state.name), strict=True):
        if share > HARMFUL:
            raise InfeasibleError(
                f"This path takes {share:.3g} of all {name} past the end of its grid. Give it a "
                "grid=hm.AssetGrid(top=...) with room for the path, or make the change smaller."
            )
