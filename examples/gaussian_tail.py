"""How likely is a sum of 1,000 standard normal jumps to reach 2000 / 3?"""

import rareevent_rs as rev
from scipy import stats

problem = rev.SumTail(stats.norm(), n=1000, above=2000 / 3)
print(rev.estimate(problem))
print("exact        ", rev.exact(problem))
