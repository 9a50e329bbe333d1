"""Draw the README's picture from its own code: ``python docs/images/readme.py``."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from hetmacro import plots

here, names = Path(__file__).parent, {}
exec(
    re.search(r"```python\n(.*?)```", (here / "../../README.md").read_text("utf-8"), re.S)[1], names
)
figure = Figure(figsize=(11, 3.1), layout="constrained")
results = names["steady"].solution, names["boom"], names["cycle"]
titles = "steady.solution.plot()", "boom.plot()", "cycle.plot()"
for axes, result, title in zip(figure.subplots(1, 3), results, titles, strict=True):
    result.plot(ax=plots.style(axes)).set_title(title, family="monospace", fontsize="medium")
figure.axes[0].legend(title="state", ncols=3, loc="lower right", **plots.LEGEND)
figure.axes[1].set_xlim(0, 60)
figure.axes[2].set_xlim(1000, 2000)
figure.savefig(here / "readme.png", dpi=85)
