"""The shocks and the data of the likelihood tasks, which both sides read."""

from pathlib import Path

import numpy as np

# The persistence of each, and the sd of its innovations.
SHOCKS = {"surprise": (0.3, 0.009), "markup": (0.9, 0.04), "discount": (0.9, 0.002)}


def us_series():
    import pandas as pd
    from scipy.signal import detrend

    path = Path(__file__).parents[1] / "examples" / "data" / "us_quarterly.csv"
    us = pd.read_csv(path, comment="#", index_col="quarter")[1:]
    series = {
        "output": detrend(100 * np.log(us.realgdp / us["pop"])),
        "price_growth": us.infl - us.infl.mean(),
        "bill_rate": us.tbilrate - us.tbilrate.mean(),
    }
    return pd.DataFrame(series).set_axis(pd.PeriodIndex(us.index, freq="Q"))
