"""Heterogeneous-agent macroeconomics on one small, fast engine.

The names listed in ``__all__`` are the public interface, with ``hetmacro.replications``.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from hetmacro.agents.base import Agent
from hetmacro.agents.by_state import ByState
from hetmacro.agents.choice import Choice, ConsumptionFloor
from hetmacro.agents.hours import GHH, Separable
from hetmacro.agents.ind_shock import IndShockConsumer
from hetmacro.agents.ks import KSConsumer
from hetmacro.agents.leisure import Leisure
from hetmacro.agents.life_cycle import LifeCycleConsumer
from hetmacro.agents.life_cycle_worker import LifeCycleWorker
from hetmacro.agents.markov import MarkovConsumer
from hetmacro.agents.population import Population
from hetmacro.agents.portfolio import Portfolio
from hetmacro.agents.second_state import Illiquid, Stock
from hetmacro.agents.worker import MultiTypeWorker
from hetmacro.errors import ConvergenceError, FileError, HetmacroError, ParameterError
from hetmacro.grids import AssetGrid
from hetmacro.inequality import gini, lorenz, quantile, top_share
from hetmacro.markets.aiyagari import AiyagariMarket
from hetmacro.markets.base import Market
from hetmacro.markets.bond import BondMarket
from hetmacro.markets.parts.firms import CobbDouglas
from hetmacro.markets.parts.government import Government
from hetmacro.markets.parts.pensions import pension_tax
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.results.determinacy import Determinacy
from hetmacro.markets.results.equilibrium import Equilibrium
from hetmacro.profiles import ByAge
from hetmacro.results.distribution import Distribution
from hetmacro.results.jacobians import Jacobians
from hetmacro.results.panel import Panel
from hetmacro.results.paths import Shift
from hetmacro.results.patience import Conditions
from hetmacro.results.population import PopulationSolution
from hetmacro.results.solution import Solution
from hetmacro.results.welfare import SocialWelfare, Welfare
from hetmacro.series import business_cycle, hp_filter, time_aggregate
from hetmacro.shocks.ar1 import AR1
from hetmacro.shocks.arma import ARMA
from hetmacro.shocks.discrete import Shock
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain
from hetmacro.version import __version__ as __version__

if TYPE_CHECKING:
    from hetmacro.accuracy import check_accuracy
    from hetmacro.estimation.estimate import estimate
    from hetmacro.estimation.result import Estimate
    from hetmacro.estimation.target import Target
    from hetmacro.markets.krusell_smith import KrusellSmithMarket
    from hetmacro.markets.results.accuracy import Accuracy
    from hetmacro.markets.results.economy import LinearEconomy
    from hetmacro.markets.results.fit import Fit
    from hetmacro.markets.results.risk import CycleEquilibrium
    from hetmacro.markets.results.run import Run
    from hetmacro.markets.results.samples import Samples
    from hetmacro.markets.results.smoothed import Smoothed
    from hetmacro.markets.risk.firms.years import ImposedWealth
    from hetmacro.readers.data import read_life_table, read_profile, read_survey
    from hetmacro.results.transition import Transition
    from hetmacro.storage.files import load, save
    from hetmacro.sweeps.sweep import sweep

__all__ = [
    "AR1",
    "ARMA",
    "GHH",
    "Accuracy",
    "Agent",
    "AiyagariMarket",
    "AssetGrid",
    "BondMarket",
    "ByAge",
    "ByState",
    "Choice",
    "CobbDouglas",
    "Conditions",
    "ConsumptionFloor",
    "ConvergenceError",
    "CycleEquilibrium",
    "Determinacy",
    "Distribution",
    "Employment",
    "Equilibrium",
    "Estimate",
    "FileError",
    "Fit",
    "Government",
    "HetmacroError",
    "Illiquid",
    "ImposedWealth",
    "IndShockConsumer",
    "Jacobians",
    "KSConsumer",
    "KrusellSmithMarket",
    "Leisure",
    "LifeCycleConsumer",
    "LifeCycleWorker",
    "LinearEconomy",
    "Market",
    "MarkovChain",
    "MarkovConsumer",
    "MultiTypeWorker",
    "Panel",
    "ParameterError",
    "Population",
    "PopulationSolution",
    "Portfolio",
    "Rule",
    "Run",
    "Samples",
    "Separable",
    "Shift",
    "Shock",
    "Smoothed",
    "SocialWelfare",
    "Solution",
    "Stock",
    "Target",
    "Transition",
    "Welfare",
    "business_cycle",
    "check_accuracy",
    "estimate",
    "gini",
    "hp_filter",
    "load",
    "lorenz",
    "pension_tax",
    "quantile",
    "read_life_table",
    "read_profile",
    "read_survey",
    "save",
    "sweep",
    "time_aggregate",
    "top_share",
]


# These load on first use, so that a script which solves one steady state starts at once.
_MODULES = {
    "Accuracy": "markets.results.accuracy",
    "CycleEquilibrium": "markets.results.risk",
    "Estimate": "estimation.result",
    "Fit": "markets.results.fit",
    "ImposedWealth": "markets.risk.firms.years",
    "KrusellSmithMarket": "markets.krusell_smith",
    "LinearEconomy": "markets.results.economy",
    "Run": "markets.results.run",
    "Samples": "markets.results.samples",
    "Smoothed": "markets.results.smoothed",
    "Target": "estimation.target",
    "Transition": "results.transition",
    "check_accuracy": "accuracy",
    "estimate": "estimation.estimate",
    "load": "storage.files",
    "read_life_table": "readers.data",
    "read_profile": "readers.data",
    "read_survey": "readers.data",
    "save": "storage.files",
    "sweep": "sweeps.sweep",
}


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return getattr(import_module(f"hetmacro.{_MODULES[name]}"), name)
    if name.isidentifier() and not name.startswith("_") and find_spec(f"hetmacro.{name}"):
        return import_module(f"hetmacro.{name}")
    raise AttributeError(f"module 'hetmacro' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})
