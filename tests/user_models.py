"""Problems of the kinds that users bring. No method was written with one of them in mind."""

import rareevent_rs as rev
from rareevent_rs import Transition as Move

PROBLEMS = {}


def problem(build):
    PROBLEMS[build.__name__.replace("_", "-")] = build
    return build


def empty(model):
    return (0,) * len(model.variables)


@problem
def call_centre():
    (calls,) = rev.variables("calls")
    model = rev.Model([calls], [Move(14, {calls: 1}), Move(rev.minimum(calls, 20), {calls: -1})])
    return rev.Stationary(model, calls >= 90, start=(14,))


@problem
def impatient_callers():
    (calls,) = rev.variables("calls")
    leaving = rev.minimum(calls, 10) + 0.2 * rev.maximum(calls - 10, 0)
    model = rev.Model([calls], [Move(9, {calls: 1}), Move(leaving, {calls: -1})])
    return rev.Hitting(model, (0,), calls >= 70, time=24)


def priority_queue():
    high, low = rev.variables("high low")
    arrivals = [Move(0.3, {high: 1}), Move(0.25, {low: 1})]
    services = [
        Move(1.5, {high: -1}, when=high > 0),
        Move(1, {low: -1}, when=(high == 0) & (low > 0)),
    ]
    return rev.Model([high, low], arrivals + services)


@problem
def low_priority_backlog():
    model = priority_queue()
    return rev.Stationary(model, model.variables[1] >= 30, start=empty(model))


@problem
def priority_at_a_deadline():
    model = priority_queue()
    return rev.Transient(model, empty(model), model.variables[1] >= 20, time=60)


@problem
def on_off_sources():
    on, cells = rev.variables("on cells")
    sources = [Move(0.1 * (10 - on), {on: 1}), Move(0.5 * on, {on: -1})]
    link = [Move(3 * on, {cells: 1}), Move(14, {cells: -1}, when=cells > 0)]
    return rev.Stationary(rev.Model([on, cells], sources + link), cells >= 200, start=(1, 0))


def breaking_server():
    jobs, down = rev.variables("jobs down")
    work = [Move(1, {jobs: 1}), Move(3, {jobs: -1}, when=(jobs > 0) & (down == 0))]
    faults = [Move(0.02, {down: 1}, when=down == 0), Move(0.5, {down: -1}, when=down == 1)]
    return rev.Model([jobs, down], work + faults)


@problem
def breakdowns():
    model = breaking_server()
    return rev.MeanTime(model, empty(model), model.variables[0] >= 60)


@problem
def breakdowns_at_closing_time():
    model = breaking_server()
    return rev.Transient(model, empty(model), model.variables[0] >= 40, time=50)


@problem
def erlang_services():
    jobs, phase = rev.variables("jobs phase")
    moves = [
        Move(0.7, {jobs: 1}),
        Move(4, {phase: 1}, when=(jobs > 0) & (phase < 3)),
        Move(4, {phase: -3, jobs: -1}, when=phase == 3),
    ]
    return rev.Hitting(rev.Model([jobs, phase], moves), (1, 0), jobs >= 50, before=jobs == 0)


@problem
def retries():
    busy, orbit = rev.variables("busy orbit")
    moves = [
        Move(1.2, {busy: 1}, when=busy < 3),
        Move(1.2, {orbit: 1}, when=busy == 3),
        Move(0.3 * orbit, {orbit: -1, busy: 1}, when=busy < 3),
        Move(busy, {busy: -1}),
    ]
    return rev.Stationary(rev.Model([busy, orbit], moves), orbit >= 35, start=(1, 0))


def spares_and_one_crew():
    pumps, valves, sensors = down = rev.variables("pumps valves sensors")
    moves = [
        Move(2e-3 * rev.minimum(5 - pumps, 3), {pumps: 1}),
        Move(1e-3 * rev.minimum(6 - valves, 4), {valves: 1}),
        Move(5e-3 * (5 - sensors), {sensors: 1}),
        Move(1, {pumps: -1}, when=pumps > 0),
        Move(0.5, {valves: -1}, when=(pumps == 0) & (valves > 0)),
        Move(2, {sensors: -1}, when=(pumps + valves == 0) & (sensors > 0)),
    ]
    return rev.Model(down, moves), (pumps >= 4) | (valves >= 4) | (sensors >= 5)


@problem
def plant_unavailability():
    model, failed = spares_and_one_crew()
    return rev.Stationary(model, failed, start=empty(model))


@problem
def plant_mission():
    model, failed = spares_and_one_crew()
    return rev.Hitting(model, empty(model), failed, time=1000)


@problem
def plant_down_at_inspection():
    model, failed = spares_and_one_crew()
    return rev.Transient(model, empty(model), failed, time=100)


@problem
def plant_visits_to_failure():
    model, failed = spares_and_one_crew()
    return rev.ExpectedSum(
        model, (1, 0, 0), rev.where(failed, 1, 0), until=sum(model.variables) == 0
    )


@problem
def behind_a_slow_queue():
    slow, fast = rev.variables("slow fast")
    moves = [
        Move(1, {slow: 1}),
        Move(0.65 * rev.minimum(slow, 2), {slow: -1, fast: 1}),
        Move(4, {fast: -1}, when=fast > 0),
    ]
    return rev.Hitting(rev.Model([slow, fast], moves), (1, 0), fast >= 20, before=slow + fast == 0)


@problem
def shortest_queue():
    a, b = rev.variables("a b")
    moves = [Move(1.4, {a: 1}, when=a <= b), Move(1.4, {b: 1}, when=a > b)]
    moves += [Move(1, {a: -1}, when=a > 0), Move(1.2, {b: -1}, when=b > 0)]
    return rev.Stationary(rev.Model([a, b], moves), rev.maximum(a, b) >= 25, start=(0, 0))


@problem
def blocking_line():
    a, b, c = rev.variables("a b c")
    moves = [
        Move(1, {a: 1}),
        Move(3, {a: -1, b: 1}, when=(a > 0) & (b < 3)),
        Move(2.5, {b: -1, c: 1}, when=(b > 0) & (c < 2)),
        Move(3, {c: -1}, when=c > 0),
    ]
    return rev.MeanTime(rev.Model([a, b, c], moves), (0, 0, 0), a >= 40)


@problem
def polling():
    a, b, at = rev.variables("a b at")
    moves = [
        Move(0.3, {a: 1}),
        Move(0.2, {b: rev.Discrete([1, 2])}),
        Move(1.5, {a: -1}, when=(at == 0) & (a > 0)),
        Move(1.5, {b: -1}, when=(at == 1) & (b > 0)),
        Move(4, {at: 1}, when=(at == 0) & (a == 0)),
        Move(4, {at: -1}, when=(at == 1) & (b == 0)),
    ]
    return rev.Stationary(rev.Model([a, b, at], moves), a + b >= 35, start=(0, 0, 0))


@problem
def outbreak():
    well, ill = rev.variables("well ill")
    moves = [Move(0.6 * well * ill / 300, {well: -1, ill: 1}), Move(ill, {ill: -1})]
    return rev.Hitting(rev.Model([well, ill], moves), (299, 1), well <= 170)


@problem
def common_cause_storage():
    disks, racks = rev.variables("disks racks")
    moves = [
        Move(1e-5 * rev.maximum(12 - disks, 0), {disks: 1}),
        Move(1e-9, {disks: 3}),
        Move(1e-4 * (3 - racks), {racks: 1}),
        Move(0.05 * disks, {disks: -1}, when=racks == 0),
        Move(0.25 * racks, {racks: -1}),
    ]
    return rev.Hitting(rev.Model([disks, racks], moves), (0, 0), disks >= 5, time=8760)


@problem
def three_stage_service():
    a, b, c = stages = rev.variables("a b c")
    moves = [
        Move(2, {a: 1}),
        Move(2 * rev.minimum(a, 2), {a: -1, b: 1}),
        Move(1.5 * rev.minimum(b, 3), {b: -1, c: 1}),
        Move(4.5, {c: -1}, when=c > 0),
        Move(0.5, {c: -1, a: 1}, when=c > 0),
    ]
    return rev.Stationary(rev.Model(stages, moves), sum(stages) >= 30, start=(1, 1, 0))
