"""How large must a router's buffer be for an overflow probability of 1e-12?

Twelve bursty sources share one link. Rates are per millisecond.
"""

import rareevent_rs as rev

active, packets = rev.variables("active packets")
router = rev.Model(
    [active, packets],
    [
        rev.Transition(0.2 * (12 - active), {active: 1}),  # a burst starts
        rev.Transition(0.8 * active, {active: -1}),  # a burst ends
        rev.Transition(2 * active, {packets: 1}),
        rev.Transition(10, {packets: -1}, when=packets > 0),
    ],
)


def overflow(size: int) -> rev.Stationary:
    """The share of time for which an unlimited buffer would hold more than this."""
    return rev.Stationary(router, packets > size, start=(2, 0))


buffer = rev.solve_level(overflow, 1e-12, (10, 400), integer=True, rng=1)
print(buffer)
print(buffer.estimates[buffer.level])
