"""Heterogeneous-agent macroeconomics on one small, fast engine.

The names listed in ``__all__`` are the public interface, with ``hetmacro.replications``.
"""

from hetmacro.agents.base import Agent
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.dynamics.settings import Shift
from hetmacro.agents.ind_shock import IndShockConsumer
from hetmacro.agents.ks import KSConsumer
from hetmacro.agents.leisure import Leisure
from hetmacro.agents.life.profiles import ByAge
from hetmacro.agents.life_cycle import LifeCycleConsumer
from hetmacro.agents.markov import MarkovConsumer
from hetmacro.agents.panel import Panel
from hetmacro.agents.population import Population
from hetmacro.agents.solution import Solution
from hetmacro.agents.worker import MultiTypeWorker
from hetmacro.errors import ConvergenceError, FileError, HetmacroError, ParameterError
from hetmacro.estimation.estimate import estimate
from hetmacro.estimation.target import Target
from hetmacro.grids import AssetGrid
from hetmacro.inequality import gini, lorenz, quantile, top_share
from hetmacro.markets.aiyagari import AiyagariMarket
from hetmacro.markets.base import Market
from hetmacro.markets.bond import BondMarket
from hetmacro.markets.cycle.years import ImposedWealth
from hetmacro.markets.krusell_smith import KrusellSmithMarket
from hetmacro.markets.parts.firms import CobbDouglas
from hetmacro.markets.parts.government import Government
from hetmacro.markets.parts.pensions import pension_tax
from hetmacro.markets.rules import Rule
from hetmacro.readers.data import read_life_table, read_profile, read_survey
from hetmacro.series import business_cycle, hp_filter, time_aggregate
from hetmacro.shocks.ar1 import AR1
from hetmacro.shocks.discrete import Shock
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain
from hetmacro.storage.files import load, save
from hetmacro.sweeps.sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "AR1",
    "Agent",
    "AiyagariMarket",
    "AssetGrid",
    "BondMarket",
    "ByAge",
    "CobbDouglas",
    "ConvergenceError",
    "Distribution",
    "Employment",
    "FileError",
    "Government",
    "HetmacroError",
    "ImposedWealth",
    "IndShockConsumer",
    "KSConsumer",
    "KrusellSmithMarket",
    "Leisure",
    "LifeCycleConsumer",
    "Market",
    "MarkovChain",
    "MarkovConsumer",
    "MultiTypeWorker",
    "Panel",
    "ParameterError",
    "Population",
    "Rule",
    "Shift",
    "Shock",
    "Solution",
    "Target",
    "business_cycle",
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
