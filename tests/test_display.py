"""Every result shows itself, and users' names stay text."""

import csv
import io
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.replications import output
from hetmacro.replications.report import Entry, Report
from tests.made import BUFFER, MAKERS, TABLES, WORKER, made

matplotlib.use("agg")
NAMES = ["<b>x</b> & y", r"$\frac$ 5%", "_hidden", '=1+1, "so"']
RESULTS = {name: lambda name=name: made(name) for name in MAKERS if name not in TABLES} | {
    "run": lambda: made("samples")[0],
    "accuracy": lambda: made("cycle").accuracy,
    "conditions": lambda: BUFFER.conditions(r=0.02),
    "no levels": lambda: BUFFER.replace(survival=1, discount=0.85).solve(r=0.02).distribution(),
    "ids": lambda: made("solution").simulate(agents=5, periods=3, columns=["id"]),
    "survivors": lambda: made("life_cycle").transition(births=False, horizon=6),
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def drawn(result):
    figure = Figure()
    ax = figure.subplots()
    assert result.plot(ax=ax) is ax
    figure.savefig(io.BytesIO(), dpi=20)  # bad markup fails only when it is drawn
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_a_summary_a_view_a_table_and_a_plot(name):
    result = RESULTS[name]()
    assert 2 <= len(repr(result).splitlines()) <= 30
    assert "nan" not in repr(result).lower().split()
    assert "table" in Page(result._repr_html_()).tags
    frame = result.to_frame()
    assert type(frame) is pd.DataFrame
    assert len(frame)
    ax = drawn(result)
    assert ax.get_xlabel()
    assert ax.has_data()
    assert all(np.isfinite(line.get_xydata()).all() for line in ax.lines[-1:])


def test_plot_makes_its_own_figure_and_refuses_what_is_not_axes():
    ax = made("solution").plot()
    assert ax.figure is pyplot.gcf()
    assert not ax.spines["top"].get_visible()
    pyplot.close(ax.figure)
    with pytest.raises(hm.ParameterError, match=r"ax is .*Axes"):
        made("solution").plot(ax.figure)


def test_tables_and_plots_agree_with_the_queries():
    solution = made("life_cycle")
    for age, rows in solution.to_frame().groupby("age"):
        assert rows["cash"].max() < 1e6
        assert_allclose(rows["consumption"], solution.consumption(rows["cash"], age=age))
        assert_allclose(rows["cash"], rows["consumption"] + rows["assets"], atol=1e-12)
    cash, consumption = drawn(solution).lines[1].get_data()
    assert_allclose(consumption, solution.consumption(cash, age=1))
    jacobians = made("jacobians")
    assert_allclose(jacobians.to_frame().loc["assets", "w", :], jacobians["assets"]["w"])
    row = made("cycle_solution").to_frame().iloc[70]
    where = row[["aggregate_state", "K", "state"]].to_dict()
    # At a node the slope may jump, and rounding picks the side.
    sides = made("cycle_solution").mpc(row["cash"] * np.array([1 - 1e-9, 1 + 1e-9]), **where)
    assert np.abs(sides / row["mpc"] - 1).min() < 1e-6


def test_a_transition_keeps_the_plots_of_pandas():
    path, ax = made("transition"), Figure().subplots()
    assert legend(drawn(path)) == ["K", "w", "Y", "C", "I", "L"]
    assert_allclose(path.plot(y="r", ax=ax).lines[0].get_ydata(), path["r"])
    assert_allclose(path.plot.line(y="K", ax=ax).lines[1].get_ydata(), path["K"])


def named():
    chain = hm.MarkovChain([0.5, 0.9, 1.1, 1.5], np.full((4, 4), 0.25), names=NAMES)
    types = hm.Population([WORKER] * 4, names=NAMES).solve(r=0.02)
    return {
        "states": WORKER.replace(productivity=chain).solve(r=0.02),
        "types": types,
        "distribution": types.distribution(),
    }


@pytest.mark.parametrize("which", ["states", "types", "distribution"])
def test_names_stay_text(which, tmp_path):
    hm.save(named()[which], tmp_path / "named.nc")
    result = hm.load(tmp_path / "named.nc")
    html, ax = result._repr_html_(), drawn(result)
    assert "b" not in Page(html).tags
    assert "mathjax_ignore" in html
    assert [text.split(" / ")[0] for text in legend(ax)] == NAMES
    ax.legend()  # one that the user makes afterwards
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert len(legend(ax)) == len(NAMES)
    cells = {cell for row in csv.reader(io.StringIO(result.to_frame().to_csv())) for cell in row}
    for name in NAMES:
        assert name in repr(result)
        assert name in Page(html).text
        assert name in cells


def test_names_of_moments_and_outputs_stay_text():
    target = hm.Target.mean("assets", 1.0, name=NAMES[1])
    estimate = hm.estimate(WORKER, ["discount"], [target], solve={"r": 0.02})
    assert drawn(estimate).get_yticklabels()[0].get_text() == NAMES[1]
    jacobians = made("population").jacobian(horizon=3, outputs={NAMES[1]: lambda x: x.cash})
    assert NAMES[1] in drawn(jacobians).get_ylabel()


def test_names_stay_text_in_written_tables(tmp_path):
    names = [*NAMES, "[a|b] ~^"]
    report = Report(0)
    report.entries += [Entry("k", "T", name, "x", -1.0, None, None, 2) for name in names]
    output.write(report, tmp_path)
    with (tmp_path / "t.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["row"] for row in rows] == [*NAMES[:3], f"'{NAMES[3]}", names[4]]
    assert rows[0]["value"] == "-1.0"
    latex, markdown = ((tmp_path / f"t.{x}").read_text("utf-8") for x in ("tex", "md"))
    assert r"\$\textbackslash{}frac\$ 5\%" in latex
    assert r"{[}a\textbar{}b] \textasciitilde{}\textasciicircum{}" in latex
    for escaped in (r"\<b>x\</b> \& y", r"\$\\frac\$", r"\_hidden", r"\[a\|b\]"):
        assert escaped in markdown
