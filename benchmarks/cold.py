"""What a new process does in the race's cold start."""

import hetmacro as hm

logs = hm.MarkovChain.rouwenhorst(persistence=0.966, stationary_sd=0.5, states=7)
print(hm.AiyagariMarket(hm.MarkovConsumer(discount=0.98, productivity=logs.to_levels())).solve().r)
