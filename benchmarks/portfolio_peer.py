"""HARK's side of the task `portfolio_life_cycle`. It has two classes that can do it."""

from functools import partial

import numpy as np

AGES = (25, 45, 65, 85)


def calibration():
    """Return HARK's parameters, and its unit of income by age: a pension is a fall in that."""
    age = np.arange(20, 101)
    y = np.minimum(age, 65)
    unit = np.where(age < 66, 1, 0.68212)
    income = unit * np.exp(0.16818 * y - 0.00323371 * y**2 + 0.000019704 * y**3)
    works = age[1:] < 66
    parameters = {
        "cycles": 1,
        "T_cycle": 80,
        "T_retire": 45,
        "CRRA": 10.0,
        "DiscFac": 0.96,
        "Rfree": [1.02] * 80,
        "BoroCnstArt": 0.0,
        "PermGroFac": (income[1:] / income[:-1]).tolist(),
        "LivPrb": (0.9993 - 0.00042 * np.exp(0.084 * (age[:-1] - 20))).tolist(),
        "PermShkStd": (0.0106**0.5 * works).tolist(),
        "TranShkStd": (0.0738**0.5 * works).tolist(),
        "RiskyAvg": 1.06,
        "RiskyStd": 0.147,
        "ShareCount": 26,
        "aXtraMin": 0.001,
        "aXtraMax": 200.0,
        "aXtraCount": 200,
        "aXtraNestFac": 2,
        "verbose": 0,
    }
    parameters |= dict.fromkeys(["PermShkCount", "TranShkCount", "RiskyCount"], 7)
    parameters |= dict.fromkeys(["UnempPrb", "IncUnemp", "UnempPrbRet", "IncUnempRet"], 0.0)
    return parameters, dict(zip(age.tolist(), unit, strict=True))


def portfolio_life_cycle():
    from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType
    from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType

    parameters, unit = calibration()

    def run(kind, suffix, **options):
        agent = kind(**parameters, **options)
        agent.solve()

        def at_ten(function, age):
            return float(getattr(agent.solution[age - 20], function + suffix)(10 / unit[age]))

        return {
            "c(10)": {age: unit[age] * at_ten("cFunc", age) for age in AGES},
            "share(10)": {age: at_ten("ShareFunc", age) for age in AGES},
        }

    return {
        "PortfolioConsumerType": partial(run, PortfolioConsumerType, "Adj"),
        "RiskyAssetConsumerType": partial(run, RiskyAssetConsumerType, "", RiskyShareFixed=None),
    }
