"""How durable is a 17+3 erasure code? Data are lost once 4 of the 20 shards are down together."""

import math

import rareevent_rs as rev

FAILURES_A_YEAR, DAYS_TO_REBUILD = 0.00405, 6.5

(down,) = rev.variables("down")
vault = rev.Model(
    [down],
    [
        rev.Transition((20 - down) * FAILURES_A_YEAR, {down: 1}),
        rev.Transition(down * 365 / DAYS_TO_REBUILD, {down: -1}),
    ],
)

loss = rev.estimate(rev.Hitting(vault, 0, down >= 4, time=1), rng=1)
print(f"Loss within a year, which leaves {-math.log10(loss.value):.1f} nines of durability:")
print(loss)

lifetime = rev.MeanTime(vault, 0, down >= 4)
print("\nMean years to a loss:")
print(rev.estimate(lifetime, rng=1))
print("exact        ", rev.exact(lifetime))
