"""Each job is split between two servers. How likely is a large backlog after 400 minutes?"""

import rareevent_rs as rev

servers = rev.queues.fork_join(arrival=1, services=[1.5, 2])
slow, fast = servers.variables
backlog = rev.Transient(servers, (0, 0), (slow >= 60) | (fast >= 36), time=400)

print(rev.estimate(backlog, rng=1))
print("\nThe likeliest way there:", rev.optimal_path(backlog))
