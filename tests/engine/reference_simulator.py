"""A second simulator, written from the manual: one person at a time, with no shortcuts.

Times are exact fractions. At every step, each timer's time is worked out afresh. It shares only the
keyed random numbers with the engine. Models are given as the plain descriptions of `random_models`.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from gemspy._basics.times import time_bits
from gemspy._random.keys import person_keys, uniform_of_one

NEVER = math.inf


class Endless(Exception):
    """The model has a loop that does not advance time, or too many events to follow."""


@dataclass
class Run:
    """What one person's timer knows while they are in its states."""

    zero: Fraction
    #: What is left of its exponential draw, and the reading from which a sampler counts.
    left: float | None = None
    since: Fraction | None = None
    #: When it last fired, and the latest time at which its turn is over.
    fired: Fraction | None = None
    done: Fraction | None = None


class Rng:
    def __init__(self, life, label, occurrence):
        self.life, self.label, self.occurrence, self.used = life, label, occurrence, 0

    def random(self):
        self.used += 1
        return self.life.uniform(f"{self.label}\0{self.used}", self.occurrence)


class Life:
    """One person's life: `moves` holds (time, state, timer), and `status` their last variables."""

    def __init__(self, model, seed, number, person, drawn):
        self.model, self.person = model, person
        self.key = int(person_keys(seed, np.array([number]))[0])
        self.now = self.entered = person.start
        self.state, self.moves, self.visits = person.state, [], [person.state]
        self.entered -= person.elapsed
        self.chain_entered, self.cycle_moved = self.entered, None
        self.own_person, self.own_parameters = person, model.parameters | drawn
        self.parameters, self.status = self.own_parameters, dict(model.variables)
        #: The interventions that hold, each with its forced values, and what those replaced.
        self.reached, self.held = {}, {}
        self.timers = model.ranked_timers()
        self.runs, self.draws, self.starts, self.last_fired = {}, {}, {}, {}
        self.turn = None, -NEVER
        #: Whether a random time lies so near the edge of a key that rounding could change the key.
        self.fragile = False
        self.waiting = list(model.interventions)
        for intervention in sorted(model.interventions, key=lambda one: one.start or 0):
            if (intervention.start or 0) <= self.now:
                self.intervene(intervention)
        self.cycle = model.cycle and self.next_cycle(self.now // model.cycle.length)

    def uniform(self, label, occurrence=0):
        return uniform_of_one(self.key, label, occurrence)

    def time_key(self):
        time = float(self.now)
        if self.now.denominator > 10**6:
            self.fragile |= time_bits(time * (1 - 3e-13)) != time_bits(time * (1 + 3e-13))
        return time_bits(time)

    def run(self):
        for _ in range(600):
            self.start_and_stop()
            options = [(self.due(timer), 2, self.rank(timer), timer) for timer in self.active()]
            if self.model.cycle and self.state in self.model.cycle.living():
                options.append((self.cycle[0], 0, 0, None))
            if not self.model.is_absorbing(self.state):
                options += [(one.start, 1, k, one) for k, one in enumerate(self.waiting)]
            options += [(one.stop, 1, -1, one) for one in self.reached if one.stop is not None]
            time = min((option[0] for option in options), default=NEVER)
            if time > self.model.to:
                return self
            self.pass_time(time)
            tied = [option for option in options if option[0] == time]
            _, stage, _, what = min(
                tied, key=lambda o: (o[1], self.rank(o[3]) if o[1] == 2 else o[2])
            )
            if stage == 2:
                highest = self.turn[1] if self.turn[0] == time else -NEVER
                self.turn = time, max(highest, self.rank(what))
            (self.end_cycle, self.intervene, self.fire)[stage](what)
        raise Endless

    def active(self):
        return [timer for timer in self.timers if self.state in timer.sources]

    def rank(self, timer):
        if self.model.order == "listed":
            return self.timers.index(timer)
        return self.uniform(f"{timer.name}\0turn", self.time_key())

    def start_and_stop(self):
        for timer in self.timers:
            name = timer.name
            if self.state not in timer.sources:
                self.runs.pop(name, None)
            elif name not in self.runs:
                zero = {"reset": self.entered, "forward": 0, "age": self.person.birth}[timer.clock]
                self.runs[name] = run = Run(zero)
                self.starts[name] = self.starts.get(name, -1) + 1
                if timer.clock != "reset":
                    if timer.law.is_schedule or self.last_fired.get(name) == self.now:
                        run.fired = self.last_fired.get(name)
                    missed = self.turn[0] == self.now and self.rank(timer) <= self.turn[1]
                    run.done = self.now if missed else None

    def is_running(self, timer):
        if any(timer.name in one.remove for one in self.reached):
            return False
        if not any(timer in one.add for one in self.reached) and timer not in self.model.timers:
            return False
        rng = Rng(self, f"{timer.name}\0condition", self.starts[timer.name])
        return timer.when is None or timer.when.holds(self.status, self.person, rng)

    def ratio(self, timer):
        ratios = [one.ratios.get(timer.name, 1) for one in self.reached]
        return math.prod(ratios) * (timer.ratio.of(self.status, self.visits) if timer.ratio else 1)

    def due(self, timer):
        run, law, name = self.runs[timer.name], timer.law, timer.name
        reading = self.now - run.zero
        if not self.is_running(timer):
            run.since = None
            return NEVER
        if law.is_schedule:
            last = None if run.fired is None else run.fired - run.zero
            times = law.times(self.status, last, reading, self.model.to - run.zero)
            ahead = [t for t in times if t > reading or (t == reading and run.done != self.now)]
            return run.zero + min(ahead, default=NEVER)
        if run.left is None:
            self.draws[name] = self.draws.get(name, -1) + 1
            run.left, run.since = -math.log(self.uniform(name, self.draws[name])), None
        run.since = reading if run.since is None else run.since
        if law.has_hazard:
            time = law.inverse_cumulative_hazard(
                reading, run.left / self.ratio(timer), self.parameters, self.person
            )
        else:
            time = law.time(self.parameters, lambda k: self.sampled(name, k), run.since)
            if run.fired is not None and timer.clock != "reset" and run.zero + time <= run.fired:
                return NEVER
        return max(run.zero + time, self.now)

    def sampled(self, name, attempt):
        return Rng(self, f"{name}\0waiting time", self.draws[name] + (attempt << 32))

    def pass_time(self, time):
        for timer in self.active():
            run = self.runs[timer.name]
            if timer.law.has_hazard and self.is_running(timer):
                since, until = self.now - run.zero, time - run.zero
                spent = timer.law.integrated_hazard(since, until, self.parameters, self.person)
                run.left -= self.ratio(timer) * spent
        self.now = time
        while self.cycle and self.cycle[0] < time:
            self.cycle = self.next_cycle(self.cycle[1] + 1)

    def fire(self, timer):
        run, name, target = self.runs[timer.name], timer.name, timer.target
        if timer.action:
            if not timer.law.is_schedule:
                occurrence = self.draws[name]
            elif timer.action.draws:
                occurrence = self.time_key() + self.starts[name] * (timer.clock == "reset")
            else:
                occurrence = None
            rng = Rng(self, f"{name}\0action\0action", occurrence)
            changes = timer.action.changes(self.now, self.now - self.person.birth, self.status, rng)
            chosen = changes.pop("state", None)
            target = target if chosen is None else None if chosen == self.state else chosen
            self.status |= {key: value for key, value in changes.items() if key not in self.held}
        run.fired = run.done = self.last_fired[name] = self.now
        run.left = None
        if not timer.law.is_schedule and timer.clock == "reset":
            run.zero = self.now
        restarts = not timer.law.is_schedule
        if target is not None:
            self.move(target, name)
        if restarts and name in self.runs and self.state in timer.sources:
            self.starts[name] += 1

    def move(self, target, name):
        self.moves.append((self.now, target, name))
        for timer in self.active():
            if len(timer.sources) == 1:
                del self.runs[timer.name]
        self.state, self.entered = target, self.now
        if self.now != self.cycle_moved:
            self.chain_entered = self.now
        self.visits.append(target)

    def intervene(self, intervention):
        """Start it, or stop it if it holds. Then work out afresh what all that hold have set."""
        if intervention in self.reached:
            del self.reached[intervention]
        else:
            self.waiting.remove(intervention)
            over = intervention.stop is not None and intervention.stop <= self.now
            if over or self.uniform(f"{intervention.name}\0who") >= (intervention.who or 1):
                return
            self.reached[intervention] = {
                k: f.of(self.status) for k, f in intervention.force.items()
            }
        self.parameters, forced = self.own_parameters, {}
        for one, values in self.reached.items():
            self.parameters, forced = self.parameters | one.parameters, forced | values
        self.person = replace(self.person, group=forced.pop("group", self.own_person.group))
        self.status |= self.held
        self.held = {name: self.status[name] for name in forced}
        self.status |= forced

    def next_cycle(self, number):
        """The time of the move in a cycle, and the cycle's number."""
        cycle, joins = self.model.cycle, self.person.start
        time, end = (number + cycle.moves_at) * cycle.length, (number + 1) * cycle.length
        return time if time >= joins else joins + cycle.moves_at * (end - joins), number

    def end_cycle(self, _):
        cycle, number, key = self.model.cycle, self.cycle[1], self.time_key()
        end = (number + 1) * cycle.length
        began = max(end - cycle.length, self.person.start)
        self.cycle = self.next_cycle(number + 1)
        if self.uniform("cycle\0action\0joined", key) > (end - began) / cycle.length:
            return
        u, row = (
            self.uniform("cycle\0action", key),
            cycle.row(self, max(began - self.chain_entered, 0)),
        )
        target = next(state for state in row if (u := u - row[state]) <= 0)
        if target != self.state:
            self.move(target, "cycle")
            self.chain_entered, self.cycle_moved = end, self.now
