"""A model of one's own, from statement to diagnostics: requests that time out and retry."""

import rareevent_rs as rev

waiting, retrying = rev.variables("waiting retrying")
service = rev.Model(
    [waiting, retrying],
    [
        rev.Transition(2, {waiting: 1}),
        rev.Transition(rev.minimum(waiting, 4), {waiting: -1}),  # four workers
        rev.Transition(0.2 * rev.maximum(waiting - 4, 0), {waiting: -1, retrying: 1}),
        rev.Transition(0.5 * retrying, {retrying: -1, waiting: 1}),
    ],
)
storm = rev.Stationary(service, waiting + retrying >= 50, start={waiting: 2, retrying: 0})

result = rev.estimate(storm, rng=1)
print(result)
print("reliable     ", result.reliable, *result.warnings)
print("chosen as    ", result.plan.reason)
print("pilots       ", *result.plan.pilots)

print("\nA second opinion from an unrelated method, and the answer without simulation:")
print(rev.compare(storm, [result.plan, "gdpr"], rel_error=0.05, rng=2))
print(rev.exact(storm))
