"""A solve that lasts shows what it is doing, in a terminal and in a notebook."""

import io
import sys
import time
from types import SimpleNamespace

import pytest

import hetmacro as hm
from hetmacro import progress

LOGS = hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=0.5, states=3)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def market(shown):
    """Return a market whose trials wait, for up to ten seconds in all, until something is shown."""
    end = time.monotonic() + 10

    class Slow(hm.AiyagariMarket):
        def conditions(self, x):
            while "clearing the market" not in shown() and time.monotonic() < end:
                time.sleep(0.01)
            return super().conditions(x)

    return Slow(hm.MarkovConsumer(discount=0.95, productivity=LOGS.to_levels()))


@pytest.fixture
def soon(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0.01)
    monkeypatch.setattr(progress, "REFRESH", 0.01)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "150")


def test_in_a_terminal(soon, monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    market(terminal.getvalue).solve()
    assert "clearing the market" in terminal.getvalue()


def test_in_a_notebook_one_line_is_kept_up_to_date_and_then_cleared(soon, monkeypatch):
    lines = []

    def publish(data, transient, update=False):
        lines.append((data["text/plain"], transient["display_id"], update))

    shell = SimpleNamespace(kernel=object(), display_pub=SimpleNamespace(publish=publish))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    market(lambda: str(lines)).solve()
    texts, places, updates = zip(*lines, strict=True)
    assert any("clearing the market" in text for text in texts)
    assert (len(set(places)), updates.count(False), texts[-1]) == (1, 1, "")


def test_nothing_shows_of_a_short_solve_or_in_a_log(monkeypatch):
    agent = hm.MarkovConsumer(discount=0.95, productivity=LOGS.to_levels())
    agent.solve(r=0.01)  # which may say that it is compiling
    for stream, delay in ((Terminal(), 100.0), (io.StringIO(), 0.0)):
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress, "DELAY", delay)
        agent.solve(r=0.01)
        assert stream.getvalue() == ""
