"""Random models, as plain descriptions from which a `gp.Model` is built in any unit of time.

Lengths of time are fractions, in tenths and twelfths, so that ties are common.
"""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction as F
from itertools import pairwise

import numpy as np
from hypothesis import strategies as st

import gemspy as gp

#: Everybody is about this old, so a law on the age clock is shifted by as much.
AGE = 40


class Law:
    is_schedule = has_hazard = False


@dataclass(frozen=True)
class Steps(Law):
    """A hazard with one cut: a built-in law, the same cut into more pieces, or a function."""

    cut: F
    rates: tuple
    form: str
    has_hazard = True

    def of(self, person):
        return [rate * (1 + person.group * (self.form == "function")) for rate in self.rates]

    def integrated_hazard(self, since, until, parameters, person):
        early, late = self.of(person)
        before = min(until, self.cut) - min(since, self.cut)
        return early * float(before) + late * float(until - since - before)

    def inverse_cumulative_hazard(self, since, amount, parameters, person):
        early, late = self.of(person)
        room = early * float(max(self.cut - since, 0))
        return (
            since + F(amount / early)
            if amount < room
            else max(since, self.cut) + F((amount - room) / late)
        )

    def built(self, unit):
        cut, (early, late) = float(self.cut) * unit, (rate / unit for rate in self.rates)
        if self.form == "function":
            return gp.Hazard(lambda t, bl: (early if t < cut else late) * (1 + bl["group"]))
        if self.form == "pieces":
            return gp.Piecewise([cut / 3, cut, cut + unit], [early, early, late, late])
        return gp.Piecewise([cut], [early, late])


@dataclass(frozen=True)
class Weibull(Law):
    """Without a scale, the exponential law with the parameter ``rate``."""

    shape: float = 1
    scale: float | None = None
    has_hazard = True

    def integrated_hazard(self, since, until, parameters, person):
        scale = self.scale or 1 / parameters["rate"]
        return (float(until) / scale) ** self.shape - (float(since) / scale) ** self.shape

    def inverse_cumulative_hazard(self, since, amount, parameters, person):
        total = self.integrated_hazard(0, since, parameters, person) + amount
        return F((self.scale or 1 / parameters["rate"]) * total ** (1 / self.shape))

    def built(self, unit):
        return gp.Weibull(self.shape, self.scale * unit) if self.scale else gp.Exponential("rate")


@dataclass(frozen=True)
class Delay(Law):
    """A fixed time; with None, the parameter ``delay``."""

    length: F | None

    def time(self, parameters, rng, since):
        return parameters["delay"] if self.length is None else self.length

    def built(self, unit):
        return gp.Fixed("delay" if self.length is None else float(self.length) * unit)


@dataclass(frozen=True)
class Sampled(Law):
    """One, two or three steps, or never."""

    step: F

    def time(self, parameters, rng, since):
        attempt = 0
        for tries in range(1, 999):
            count = math.ceil(4 * rng(attempt).random())
            if count == 4 or count * self.step >= since:
                return math.inf if count == 4 else count * self.step
            attempt = tries
        raise AssertionError

    def built(self, unit):
        def wait(rng):
            count = math.ceil(4 * rng.random())
            return np.inf if count == 4 else count * step

        step = float(self.step) * unit
        return gp.Sampler(wait)


@dataclass(frozen=True)
class Every(Law):
    interval: F
    start: F | None
    stop: F | None
    is_schedule = True

    def times(self, status, last, since, until):
        first = self.interval if self.start is None else self.start
        skipped = max((since - first) // self.interval, 0)
        times = (first + (skipped + k) * self.interval for k in range(3))
        return [time for time in times if self.stop is None or time <= self.stop]

    def built(self, unit):
        start, stop = (None if x is None else float(x) * unit for x in (self.start, self.stop))
        return gp.Every(float(self.interval) * unit, start, np.inf if stop is None else stop)


@dataclass(frozen=True)
class At(Law):
    """Listed times; with none, the time in the variable ``booked``."""

    listed: tuple
    is_schedule = True

    def times(self, status, last, since, until):
        return self.listed or [status["booked"]]

    def built(self, unit):
        return gp.At([float(time) * unit for time in self.listed] or "booked")


@dataclass(frozen=True)
class When:
    kind: str

    def holds(self, status, person, rng):
        if self.kind == "coin":
            return rng.random() < 0.7
        return {"on": status["on"], "few": status["n"] < 3, "group": person.group}[self.kind]

    def built(self):
        return {
            "on": "on",
            "few": lambda status: status["n"] < 3,
            "group": lambda bl: bl["group"] == 1,
            "coin": lambda rng: rng.random() < 0.7,
        }[self.kind]


@dataclass(frozen=True)
class Ratio:
    kind: str

    def of(self, status, visits):
        return 1 + (min(status["n"], 3) if self.kind == "count" else visits.count("a"))

    def built(self):
        if self.kind == "count":
            return lambda status: 1 + min(status["n"], 3)
        return lambda history: 1 + history.visits("a")


@dataclass(frozen=True)
class Action:
    kind: str
    length: F
    state: str

    @property
    def draws(self):
        return self.kind in ("add", "maybe move")

    def changes(self, t, age, status, rng, length=None):
        """It is the action itself, on fractions here and on floats in the engine."""
        length = self.length if length is None else length
        match self.kind:
            case "count":
                return {"n": status["n"] + 1}
            case "switch":
                return {"on": not status["on"], "x": 2 * status["x"] % 7 + 1}
            case "add":
                return {"x": status["x"] + rng.random()}
            case "read the clocks":
                return {"x": status["x"] + int(t / length) + age // length % 5 + (t >= 3 * length)}
            case "book":
                return {"booked": t + length, "n": status["n"] + 1}
            case "maybe move":
                return {"state": self.state if rng.random() < 0.4 else None}
        return {"state": self.state, "n": status["n"] + 1}

    def built(self, unit):
        length = float(self.length) * unit
        return lambda t, age, status, rng: self.changes(t, age, status, rng, length)


@dataclass(frozen=True)
class Timer:
    name: str
    sources: tuple
    target: str | None
    law: Law
    clock: str
    ratio: Ratio | None
    when: When | None
    action: Action | None

    def built(self, unit):
        law, action = self.law.built(unit), self.action and self.action.built(unit)
        options = {"clock": self.clock, "when": self.when and self.when.built()}
        options["hazard_ratio"] = self.ratio and self.ratio.built()
        if self.target is None:
            return gp.Event(self.name, self.sources, law, action, **options)
        return gp.Transition(
            self.sources, self.target, law, name=self.name, action=action, **options
        )


@dataclass(frozen=True)
class Forced:
    """A value, or with None one more than before."""

    value: int | None

    def of(self, status):
        return status["n"] + 1 if self.value is None else self.value


@dataclass(frozen=True, eq=False)
class Intervention:
    name: str
    start: F | None
    who: float | None
    parameters: dict = field(default_factory=dict)
    ratios: dict = field(default_factory=dict)
    remove: tuple = ()
    add: tuple = ()
    force: dict = field(default_factory=dict)
    stop: F | None = None

    def applied(self, model, unit):
        return model.intervene(
            parameters=in_unit(self.parameters, unit),
            hazard_ratios=self.ratios,
            remove=list(self.remove),
            add=[timer.built(unit) for timer in self.add],
            force={k: f.of if f.value is None else f.value for k, f in self.force.items()},
            start=None if self.start is None else float(self.start) * unit,
            stop=None if self.stop is None else float(self.stop) * unit,
            who=self.who,
            name=self.name,
        )


@dataclass(frozen=True)
class Cycle:
    """From each state to the next with the parameter ``p``, and back with a risk that rises."""

    states: tuple
    length: F
    moves_at: F

    def living(self):
        return self.states[:-1]

    def row(self, life, t):
        k, row = self.states.index(life.state), dict.fromkeys(self.states, 0)
        row[self.states[k + 1]] = life.parameters["p"]
        if k:
            row[self.states[k - 1]] = 0.3 * (t >= 2 * self.length) + 0.3 * float(
                t / (t + self.length)
            )
        row[life.state] = 1 - sum(row.values())
        return row

    def matrix(self, unit):
        count, later = len(self.states), 2 * float(self.length) * unit
        rows = [["rest" if i == j else 0 for j in range(count)] for i in range(count)]
        for k in range(count - 1):
            rows[k][k + 1] = "p"
            if k:
                rows[k][k - 1] = lambda t: (0.3 if t >= later else 0) + 0.3 * t / (t + later / 2)
        return rows


@dataclass(frozen=True)
class Person:
    start: F
    elapsed: F
    age: F
    group: int
    state: str

    @property
    def birth(self):
        return self.start - self.age


@dataclass(frozen=True)
class Described:
    states: tuple
    timers: tuple
    people: tuple
    to: F
    order: str = "listed"
    cycle: Cycle | None = None
    interventions: tuple = ()
    #: Whether ``rate`` is uncertain: None, "own" for a draw per person, or "shared".
    draws: str | None = None
    #: Whether the uncertainty is given after the interventions.
    uncertain_last: bool = False
    parameters = {"rate": 0.8, "delay": F(3, 10), "p": 0.2}  # noqa: RUF012
    variables = {"n": 0, "on": True, "x": 0.0, "booked": F(1, 2)}  # noqa: RUF012

    def ranked_timers(self):
        """Transitions before events, each as they were listed or added."""
        timers = [*self.timers, *(timer for one in self.interventions for timer in one.add)]
        return sorted(timers, key=lambda timer: timer.target is None)

    def is_absorbing(self, state):
        cycling = self.cycle and state in self.cycle.living()
        return not cycling and not any(state in timer.sources for timer in self.ranked_timers())

    def built(self, unit=1.0, states=None):
        timers = [timer.built(unit) for timer in self.ranked_timers() if timer in self.timers]
        parameters, variables = in_unit(self.parameters, unit), in_unit(self.variables, unit)
        uncertainty = self.draws and gp.Draws({"rate": np.array([0.3, 0.9, 2.0]) / unit})
        first = None if self.uncertain_last else uncertainty
        options = {"order": self.order, "baseline": {"group": 0}}
        if self.cycle:
            cycle = {
                "cycle": float(self.cycle.length) * unit,
                "moves_at": float(self.cycle.moves_at),
            }
            options |= cycle | {"events": timers, "variables": variables}
            model = gp.discrete_model(
                self.states, self.cycle.matrix(unit), parameters, first, **options
            )
        else:
            model = gp.Model(
                states or self.states, timers, parameters, first, variables=variables, **options
            )
        for intervention in self.interventions:
            model = intervention.applied(model, unit)
        return model.with_uncertainty(uncertainty) if self.uncertain_last else model

    def arguments(self, unit=1.0):
        """Of ``simulate``. A value that all share is given as one, which allows more shortcuts."""

        def column(name, unit=unit):
            values = [getattr(person, name) for person in self.people]
            values = [x if isinstance(x, str) else float(x) * unit for x in values]
            return values[0] if len(set(values)) == 1 else values

        return {
            "to": float(self.to) * unit,
            "baseline": {"age": column("age"), "group": column("group", 1)},
            "start": column("start"),
            "elapsed": column("elapsed"),
            "initial_state": column("state"),
            "draws": 3 if self.draws == "shared" else None,
        }

    def simulate(self, seed, unit=1.0, states=None, **options):
        arguments = self.arguments(unit) | options
        return self.built(unit, states).simulate(len(self.people), seed=seed, **arguments)


def in_unit(values, unit):
    factors = {"rate": 1 / unit, "delay": unit, "booked": unit}
    return {k: float(v) * factors[k] if k in factors else v for k, v in values.items()}


def described(random, *, people=8, solvable=False):
    """One random model. Each part is drawn from ``random``, a `random.Random`."""
    states = tuple("abcde"[: random.randint(2, 5)])
    # Each model has only some features, so that the engine's shortcuts for the others are taken.
    uses = {name: random.random() < 0.55 and not solvable for name in _FEATURES}
    # In a chain nobody returns and nothing acts, which allows the most shortcuts.
    if chain := random.random() < 0.15:
        states = tuple("abcde")
        uses |= dict.fromkeys(["events", "returns", "when", "cycle", "interventions"], False)
    grid = random.choice([[10], [12], [10, 12], [10, 12]])
    maybe = lambda chance, value: value if random.random() < chance else None  # noqa: E731

    def length(least=1, most=8):
        return F(random.randint(least, most), random.choice(grid))

    def law(clock, event):
        zero = AGE * (clock == "age")
        laws = [
            Weibull(),
            Weibull(random.choice([0.7, 1.6]), 30 if zero else random.choice([0.8, 2.5])),
            Steps(zero + length(), (0.3, 1.7), random.choice(["law", "pieces", "function"])),
            *[Delay(zero + length(int(event)))] * 3,
            *[Delay(None)] * (not zero),
            *[Sampled(length())] * (clock == "reset" and not solvable),
        ]
        start = maybe(0.6 + zero, zero + length(0))
        schedules = [
            *[Every(length(1, 5), start, maybe(0.3, (start or 0) + length(5, 20)))] * 3,
            At(tuple(zero + length(0, 15) for _ in range(random.randint(1, 3)))),
            *[At(())] * (clock == "forward"),
        ]
        return random.choice(
            schedules if uses["schedules"] and maybe(0.3 + 0.4 * event, 1) else laws
        )

    def timer(name):
        event = uses["events"] and random.random() < 0.45
        sources = random.sample(states[:-1], min(random.choice([1, 1, 1, 2, 3]), len(states) - 1))
        ahead = (
            states
            if uses["returns"]
            else [s for s in states if s > (max if chain else min)(sources) and s not in sources]
        )
        clock = random.choice(["reset", "reset", "forward", "age"])
        its, action = (
            law(clock, event),
            Action(random.choice(_ACTIONS), length(), random.choice(states)),
        )
        return Timer(
            *(name, tuple(sorted(sources)), None if event else random.choice(ahead), its, clock),
            ratio=maybe(
                0.3 * uses["events"] * its.has_hazard, Ratio(random.choice(["count", "visits"]))
            ),
            when=maybe(0.4 * uses["when"], When(random.choice(["on", "few", "group", "coin"]))),
            action=maybe(0.95 if event else 0.25 * uses["events"], action),
        )

    timers = tuple(timer(f"timer {k}") for k in range(random.randint(1, 6)))
    if chain:
        steps = (
            Timer(f"on from {a}", (a,), b, Weibull(1, 0.3), "reset", None, None, None)
            for a, b in pairwise("abcd")
        )
        timers = (*timers, *steps)
    removable = list(timers)

    def intervention(name):
        hazards = [one.name for one in removable if one.law.has_hazard]
        changes = [
            {"parameters": random.choice([{"rate": 2.5}, {"delay": length()}, {"p": 0.4}])},
            {"force": {"n": Forced(random.choice([None, 5]))}},
            {"force": {"group": Forced(random.randint(0, 1))}},
            {"add": (timer(f"added by {name}"),)},
            *[{"ratios": {hazard: 3.0}} for hazard in hazards[:1]],
        ]
        chosen = {
            k: v for one in random.sample(changes, random.randint(1, 2)) for k, v in one.items()
        }
        if removable and random.random() < 0.3:
            chosen["remove"] = (removable.pop(random.randrange(len(removable))).name,)
        start = maybe(0.75, length(0, 12))
        stop = maybe(0.5, (start or 0) + length())
        return Intervention(name, start, maybe(0.3, 0.6), stop=stop, **chosen)

    def column(varies, value):
        common = value()
        return [value() if varies else common for _ in range(people)]

    varied = {name: random.random() < 0.5 for name in ("start", "elapsed", "state")}
    columns = [
        column(varied["start"], lambda: length(0, 10) if uses["late"] else F(0)),
        column(varied["elapsed"], lambda: length(0, 6) if uses["elapsed"] else F(0)),
        column(not solvable, lambda: AGE - length(0, 6)),
        column(not solvable, lambda: random.randint(0, 1)),
        column(varied["state"] and not solvable, lambda: random.choice(states[: 1 + uses["late"]])),
    ]
    cycle = Cycle(states, length(1, 4), random.choice([F(1), F(1), F(1, 2)]))
    return Described(
        *(states, timers, tuple(map(Person, *columns)), 1 + length(0, 14)),
        order=maybe(0.2 * (not solvable), "random") or "listed",
        cycle=maybe(0.4 * uses["cycle"], cycle),
        interventions=tuple(
            intervention(f"change {k}") for k in range(uses["interventions"] * random.randint(1, 3))
        ),
        draws=maybe(0.5 * uses["draws"], random.choice(["own", "shared"])),
        uncertain_last=random.random() < 0.5,
    )


_FEATURES = "schedules events returns when late elapsed cycle interventions draws".split()
_ACTIONS = ["count", "count", "switch", "add", "read the clocks", "book", "maybe move", "move"]


def models(**options):
    """The strategy. Hypothesis gives the seed, which spreads the models more than its own draws."""
    return st.randoms(use_true_random=True).map(lambda random: described(random, **options))


def with_timers(model, change):
    """A description with each timer changed."""
    return replace(model, timers=tuple(map(change, model.timers)))
