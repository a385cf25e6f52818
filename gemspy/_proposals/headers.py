"""What a header says about its column, by the conventions of survival data."""

import functools
import re
from typing import Literal, NamedTuple

from gemspy._basics.inputs import Label
from gemspy._files.frames import ROW_NAMES
from gemspy._files.limits import MOST_COLUMNS
from gemspy._histories.weights import WEIGHT

#: The headers by which each role is known, the likeliest first. Those that begin with an underscore
#: are Stata's, from ``stset`` and ``msset``.
ROLES = {
    "person": [
        *"person id person_id patient_id patid patnr ptnum pid patient subject subject_id subjid "
        "usubjid participant participant_id record_id patient_no patient_number subject_no "
        "randid".split(),
        ROW_NAMES,
    ],
    "state": "state from istate from_state _from".split(),
    "next": "next to next_state to_state _to".split(),
    "entry": (
        "_start _t0 entry tstart start entry_date start_date entry_time start_time time_start "
        "entry_dt start_dt t0 time0 enter begin"
    ).split(),
    "exit": (
        "_stop _t exit tstop stop end exit_date end_date exit_time stop_time time_stop end_time "
        "time_end tend stop_date exit_dt end_dt"
    ).split(),
    "time": "time years months days date futime ftime etime duration".split(),
    "status": "_status _d status fstatus event".split(),
    "event": ["event", "cause"],
    "length": [],
    "initial_state": ["initial_state"],
    "follow_up": ["follow_up"],
    "elapsed": ["elapsed"],
    WEIGHT: [WEIGHT],
}
#: What CDISC's time-to-event tables say about the event, besides its time and censoring.
CDISC_OUTCOME = frozenset("adt adtm ady adtf avalc evntdesc cnsdtdsc srcdom srcvar srcseq".split())


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_UNITS = {
    word: unit
    for unit, spellings in {
        "hours": "hours hrs",
        "days": "days day",
        "weeks": "weeks week wks",
        "months": "months month mos mo mths",
        "years": "years yrs",
    }.items()
    for word in spellings.split()
}
_TIME_WORDS = _set("time times dur duration date datetime dt tte") | _UNITS.keys()
_DATE_WORDS = _set("date datetime dt")
#: What makes a length of time out of dates, as in ``date_diff``.
_LENGTH_WORDS = (_TIME_WORDS - _DATE_WORDS) | _set(
    "diff difference delta minus between since elapsed gap interval span length len lag delay wait"
)
#: Ordinary words that merely end in "date".
_NO_DATES = _set("update mandate candidate validate invalidate sedate exudate consolidate")
_FILLERS = _set("to of in at until till is has had vital recode")
_JOINED_TIME = re.compile(
    r"(?P<stem>.+?)(?P<word>time|dur|date|days|months|weeks|years|yrs|dt)(?P<number>\d*)"
    r"|(?P<first>time|date|days)(?:to|of)?(?P<rest>.+)"
)
#: Whether 1 marks an event, marks censoring, or may mark either.
Sense = Literal["event", "censored", "either"]
_STATUS_WORDS: dict[str, Sense] = {
    **dict.fromkeys(_set("status stat event ind indicator flag delta outcome yn"), "event"),
    **dict.fromkeys(_set("censored cnsr alive living survived"), "censored"),
    **dict.fromkeys(_set("cens censor censoring"), "either"),
}
_JOINED_STATUS = re.compile(
    r"(?P<stem>.+?)(?P<word>status|stat|event|censored|censor|cens|cnsr)"
    r"|(?P<first>status|event|censored|censor|cens)(?P<rest>.+)"
)
_PLAIN_STATUS: dict[str, Sense] = {
    **dict.fromkeys(_set("e d observed fail failed failure"), "event"),
    **dict.fromkeys(_set("c survival surv"), "either"),
}
#: Endpoints, with the stems that stand for each.
_ENDPOINTS = {
    "death": _set("death dead died dth deceased mortality os srv surv survival overallsurvival"),
    "relapse": _set("relapse relapsed rel rl recur recurred recurrence rec rfs dfs ttr"),
    "progression": _set("progression progressed prog pd pfs ttp efs"),
}
#: Endpoints that count a death as their event.
COMPOSITE = _set("pfs rfs dfs efs progressionfree relapsefree diseasefree eventfree")
#: Headers that are the time to an endpoint without saying "time".
_ENDPOINT_TIMES = _set("os pfs rfs dfs efs ttr ttp srv surv survival lenfol")
#: The end of a study, after which nothing counts.
CLOSING = _set("studyend endstudy endfu endfollowup fuend followupend")
_FOLLOW_UP = {"", *CLOSING} | _set(
    "fu fup follow followup lenfol f e s v obs observation observed event last lastfu lastfollowup "
    "lastcontact lastseen lastalive lastknownalive lastvisit lastobservation censor censoring cens"
)
#: Things that happen during follow-up, though as a column of 0 and 1 they may be earlier history.
OTHER_EVENTS = _set(
    "tx transplant transplantation cr remission response metastasis mets rejection infection gvhd "
    "stroke mi arrest fracture hospitalisation hospitalization readmission ill illness tumor tumour"
)
#: Stems of the date on which follow-up begins, and of times that lie before it.
BEGINNINGS = _set(
    "entry start accept accepted enrol enroll enrolment enrollment enrolled random rand "
    "randomisation randomization randomised randomized baseline index inclusion included "
    "recruitment diag dx diagnosis admission surgery"
)
BEFORE = BEGINNINGS | _set("birth born dob onset prior previous")
_EARLIER = _set("prior previous prev past history hx family")
#: What people have had for some time when they enter a study, though it may also begin later.
HABITS = _set(
    "smoking smoker smoke alcohol diabetes hypertension symptom symptoms disease education"
)


class TimeHeader(NamedTuple):
    """A header that names a time, such as ``relapse_days``."""

    #: What it is the time of, in lower case, and the unit if one is named.
    stem: str
    unit: str | None = None
    #: Whether the word for time stands apart, and so is no part of another, as in ``protime``.
    apart: bool = True

    @property
    def is_follow_up(self) -> bool:
        """Whether it is the time of no event in particular."""
        return self.stem in _FOLLOW_UP


class StatusHeader(NamedTuple):
    """A header that names a status, such as ``relapse_status`` or ``died``."""

    stem: str
    sense: Sense = "event"

    @property
    def is_general(self) -> bool:
        """Whether it is the status of no event in particular."""
        return self.stem in _FOLLOW_UP


def words(header: Label) -> tuple[str, ...]:
    """The words and numbers of a header, in lower case."""
    return _words_of(str(header))


@functools.lru_cache(maxsize=2 * MOST_COLUMNS)
def _words_of(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


def joined(header: Label) -> str:
    """A header in lower case, without spaces or punctuation."""
    return "".join(words(header))


def is_earlier(header: Label) -> bool:
    """Whether a header tells of what happened before the study, as ``prior_stroke`` does."""
    return not _EARLIER.isdisjoint(words(header))


def endpoint_of(stem: str) -> str | None:
    """``"death"``, ``"relapse"`` or ``"progression"``, if a stem stands for one."""
    unnumbered = stem.rstrip("0123456789")
    return next((name for name, stems in _ENDPOINTS.items() if unnumbered in stems), None)


def time_header(header: Label) -> TimeHeader | None:
    """What a header says, if it names a time."""
    parts = words(header)
    unit = next((_UNITS[word] for word in parts if word in _UNITS), None)
    stem_words = [word for word in parts if word not in _TIME_WORDS and word not in _FILLERS]
    if stem_words[-1:] == ["status"] and re.search(r"\(\w+\)$", str(header)) and unit:
        stem_words.pop()  # cBioPortal's "Disease Free Status (Months)" is that status's time.
    rest = "".join(stem_words)
    if parts in (("t",), ("aval",)):
        return TimeHeader("")
    if len(parts) > 1 and parts[0] == "t":
        return TimeHeader("".join(parts[1:]))
    if match := _JOINED_TIME.fullmatch(rest):
        stem = match["rest"] or match["stem"] + match["number"]
        return TimeHeader(stem, unit or _UNITS.get(match["word"] or match["first"]), False)
    is_follow_up = rest in _FOLLOW_UP and rest.startswith(("fu", "fol", "last"))
    if is_follow_up or rest in _ENDPOINT_TIMES or _TIME_WORDS.intersection(parts):
        return TimeHeader(rest, unit)
    return None


def names_date(header: Label) -> bool:
    """Whether a header names a date, and not a length of time as ``days_to_index_date`` does."""
    text = " ".join(word for word in words(header) if word not in _NO_DATES)
    parts = set(re.sub(r"\bdate( ?time)?|date(time)?\b", " date ", text).split())
    return text != "dt" and bool(parts & _DATE_WORDS) and not parts & _LENGTH_WORDS


def status_header(header: Label) -> StatusHeader | None:
    """What a header says, if it names a status."""
    parts = [word for word in words(re.sub(r"\(.*\)", "", str(header))) if word not in _FILLERS]
    text = "".join(parts)
    if text in _PLAIN_STATUS:
        return StatusHeader("", _PLAIN_STATUS[text])
    senses = [_STATUS_WORDS[word] for word in parts if word in _STATUS_WORDS]
    if senses:
        stem = "".join(word for word in parts if word not in _STATUS_WORDS)
        return StatusHeader(stem, next((one for one in senses if one != "event"), "event"))
    if len(parts) > 1 and parts[-1] == "s":
        return StatusHeader("".join(parts[:-1]))
    if match := _JOINED_STATUS.fullmatch(text):
        stem = match["stem"] or match["rest"]
        return StatusHeader(stem, _STATUS_WORDS[match["word"] or match["first"]])
    return StatusHeader(text) if endpoint_of(text) else None
