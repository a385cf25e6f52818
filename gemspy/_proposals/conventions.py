"""Conventions of other programs, which name some columns before any header is searched."""

from gemspy._basics.checks import GemspyError, listed
from gemspy._files.read import find_column
from gemspy._layouts.values import Labels
from gemspy._proposals.headers import joined, time_header
from gemspy._proposals.source import Source
from gemspy._proposals.status import is_truth

#: The types of R's ``Surv`` that are censored on the right.
_RIGHT_CENSORED = ("right", "counting", "mright", "mcounting")
_NUMBERED_TIMES = (("time0", "time1"), ("t0", "t1"), ("time1", "time2"), ("t1", "t2"))


def follow_stset(source: Source) -> None:
    """Stata's ``stset`` declares ``_t0``, ``_t`` and ``_d``, and omits rows whose ``_st`` is 0.

    None of that counts if the user names another outcome.
    """
    if "_t" not in source.table or "_d" not in source.table:
        return
    if source.given.names_outcome and source.named.get("time") != "_t":
        for header in ("_t0", "_st"):
            if header in source.free() and header not in source.named.values():
                source.set_aside(header, "belongs to stset")
    elif "_st" in source.free():
        source.assign("_st", "include", keep=(1,))
        values = Labels.of(source.table["_st"])
        is_kept = values.rows(values.among([1]))
        if is_kept.any():
            source.keep_rows(is_kept)


def follow_surv(source: Source) -> None:
    """A column of R's ``Surv`` says how it is censored, and which of its parts is what."""
    if source.given.names_outcome:
        return
    for name, censoring in source.table.attrs.get("censoring", {}).items():
        if censoring not in _RIGHT_CENSORED:
            raise GemspyError(
                f"The column {name!r} is a Surv of the type {censoring!r}, and histories can only "
                "be censored on the right. For times that are known to lie in intervals, see "
                "gp.fit_panel."
            )
        parts = {"entry": f"{name}.start", "exit": f"{name}.stop", "status": f"{name}.status"}
        if all(header in source.free() for header in parts.values()):
            source.named = parts | source.named


def name_usual_times(source: Source) -> None:
    """Name the columns of time that the table as a whole points to."""
    _refuse_several_parameters(source)
    _name_intervals(source)
    _name_ages(source)
    if not source.repeats and (source.find("exit"), source.find("status")) == ("_t", "_d"):
        # The columns from which stset made these are still there.
        source.named |= {"time": "_t", "status": "_d"}
    if source.has("state") and _is_place_of_residence(source):
        source.named["state"] = None


def _refuse_several_parameters(source: Source) -> None:
    """A CDISC table holds all of a trial's endpoints, each in rows of its own."""
    header = find_column(source.table, "paramcd")
    if header is None or not source.repeats:
        return
    endpoints = source.table[header].unique()
    if len(endpoints) > 1:
        choices = " or ".join(f"table[table[{header!r}] == {one!r}]" for one in endpoints[:6])
        raise GemspyError(
            f"The table holds the endpoints {listed(endpoints)}, and nothing tells how they make "
            f"one history. With table = gp.read_table(file), read the rows of one: {choices}."
        )


def _name_intervals(source: Source) -> None:
    """Two numbered times are start and stop, if rows mostly start where the last one stopped."""
    if not source.repeats or source.has("exit"):
        return
    person = source.person.to_numpy()
    for names in _NUMBERED_TIMES:
        start, stop = (find_column(source.table, name) for name in names)
        if None in (start, stop) or not source.kind(start) == source.kind(stop) == "numbers":
            continue
        meets = (source.days(start)[1:] == source.days(stop)[:-1])[person[1:] == person[:-1]]
        if meets.size and meets.mean() > 0.5:
            source.named |= {"entry": start, "exit": stop}
            return


def _name_ages(source: Source) -> None:
    """Ages at entry and exit are the times, where there are no others."""
    entry, exit_ = (
        find_column(source.table, f"age_at_{word}", f"age_{word}", f"{word}_age")
        for word in ("entry", "exit")
    )
    has_both = None not in (entry, exit_)
    if has_both and not source.has("exit") and not any(map(time_header, source.free())):
        source.named |= {"entry": entry, "exit": exit_}


def _is_place_of_residence(source: Source) -> bool:
    """Whether ``state`` is where people live: it is text, and a 0 or 1 says how the row ends."""
    state = source.find("state")
    status = source.find("status")
    if "state" in source.named or joined(state) != "state" or source.has("next") or status is None:
        return False
    if source.table[state].dtype.kind != "O" or not is_truth(source.few_values(status) or ()):
        return False
    return bool(source.table[state].groupby(source.person.to_numpy()).nunique().max() == 1)
