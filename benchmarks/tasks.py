"""Our side of each task in docs/speed.md, through the public interface.

A task does its untimed set-up and returns the function to time. Its answer has the same keys as
the peer's, or some of them.
"""

import hetmacro as hm


def aiyagari():
    def run():
        logs = hm.MarkovChain.rouwenhorst(persistence=0.966, stationary_sd=0.5, states=7)
        worker = hm.MarkovConsumer(discount=0.98, productivity=logs.to_levels())
        steady = hm.AiyagariMarket(worker).solve()
        return {"r": steady.r, "K": steady.K}

    return run


def krusell_smith(**options):
    def run():
        result = hm.KrusellSmithMarket(hm.KSConsumer()).solve(**options)
        slopes = {z: {"log_K_next_on_log_K": {"slope": b}} for z, b in result.rule.slope.items()}
        return {"mean_K": result.history.K.mean(), **slopes}

    return run


def krusell_smith_panel():
    return krusell_smith(method="panel", agents=5000)


# Each task: the peer's task to set beside it, and the relative gap allowed in each answer.
# The two sides draw different shocks, which moves mean K by up to 0.7%.
CYCLE = {"mean_K": 7e-3, "bad": 1e-3, "good": 1e-3}
TASKS = {
    aiyagari: ("aiyagari", {"r": 5e-4, "K": 5e-4}),
    krusell_smith: ("krusell_smith", CYCLE),
    krusell_smith_panel: ("krusell_smith", CYCLE),
}
