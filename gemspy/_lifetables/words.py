"""What the words of headers and titles say: a measure, a sex, a period and a unit."""

import re
from collections.abc import Iterable
from typing import NamedTuple
from unicodedata import normalize

from gemspy._basics.checks import folded, is_number
from gemspy._basics.inputs import Label

_SEXES = {
    "female": "female females f w woman women girls fmle fem femme femmes frauen weiblich mujeres",
    "male": "male males m man men boys mle homme hommes männer männlich hombres",
    "total": "total t both bothsexes btsx all allsexes persons person people unisex ensemble "
    "insgesamt",
}
_SEX = {word: sex for sex, words in _SEXES.items() for word in words.split()}
_PERIOD = r"(?<![\d.,])(?:1[6-9]|2[01])\d\d(?: ?(?:[-/]|to) ?(?:\d{4}|\d\d))?(?!\d|[.,]\d)"
_UNIT = re.compile(
    r"(?:(?<![a-z])(?:per|pour|pro|je|x|out of)|[/×*])[ _]?"
    r"(?:(?P<digits>10{0,2}[ ,.']?000|100k?|1k)(?![\d,.]?\d)"
    r"|(?P<word>thousand|mille|cent|hundred thousand))"
    r"(?:[ _](?:person[- _]years?|population|people|persons|inhabitants|pop|py)\b)?"
    r"|(?P<sign>%|‰|percent(?:age)?\b)|^(?P<factor>1[ ,]?0{3,5})(?=[ *]?n?[qm][ _(]?x)",
    re.IGNORECASE,
)
_NAMED_UNITS = {
    "thousand": 1e3, "mille": 1e3, "‰": 1e3, "1k": 1e3, "100k": 1e5, "hundred thousand": 1e5,
}  # fmt: skip
_SYMBOL = re.compile(
    r"(?<![^\W_])(n|\d)?_?([mqlpetdμ]|mu)(?:[ _]?x[o°]?|°x|\(x(?:, ?[n\d])?\))(?![^\W\d_])",
    re.IGNORECASE,
)
_WHO_CODES = {
    f"LIFE_{number:010}": symbol
    for number, symbol in enumerate(["nMx", "nqx", "lx", "ndx", "nLx", "Tx", "ex"], 29)
}
_ASIDES = re.compile(
    r"\b(margin|errors?|se|sd|stderr|lower|upper|low|high|[lu]?c[il]|variance|flags?|improvement"
    r"|ratio|log|ln|logit|standardi[sz]ed|adjusted|healthy)\b"
)
#: Words that may stand in the name of a measure without making it another thing.
_PLAIN_WORDS = frozenset(
    """a above age ages alive all and annual at average between beyond by cause causes central
    crude cumulative death deaths deathrate die dying exact expectancy expectation for force from
    given hazard hazards in instantaneous interval le left lifexp life lived lives living mort
    mortality n no number of one people per period person persons prob probabilities probability
    probdeath probsurv pylived q m rate rates remaining risk specific survival surviving survivors
    survivorship table the to total totpylived within x year yearly years 1 b c asdr population pop
    exposure exposures""".split()
)
_PHRASES = (
    ("ex", r"expectancy|expectation|lifexp"),
    ("px", r"probsurv|prob.* surviv.* between"),
    ("", r"prob.*surviv|surviv.*(prob|rate)"),
    ("qx", r"\bprob|^q$|risk of d|(death|mortality) risk"),
    ("mx", r"rates?\b|hazard|force of mortality|asdr"),
    ("Tx", r"totpylived|(person|life) years.*(above|beyond)"),
    ("Lx", r"pylived|(person|life) years lived"),
    ("lx", r"surviv|number (of )?(lives|living)|\balive"),
    ("deaths", r"^deaths$"),
    ("exposure", r"^(pop|population|exposures?|person years)$"),
)
_ROLES = {
    "sex": r"sexe?s?|gender|geschlecht|sexo",
    "year": r"(calendar |ref |reference )?(years?|yr|period|time|date)|time ?(period|dim)|jahr",
    "country": r"country|geo|location|spatial ?dim|nation|entity",
    "value": r"(obs |fact ?|numeric ?|display )?val(ue)?( ?numeric)?|numeric|estimate",
    "note": r".*(flag|status|comment|note|symbol)s?",
}


class Meaning(NamedTuple):
    """What a header or a title says about the numbers under it."""

    #: "mx", "qx", "lx", "px", "ex", "Lx", "Tx", "dx", "deaths" or "exposure"; or "" if none.
    measure: str = ""
    #: Whether the measure is named by its symbol, or in words that can mean nothing else.
    firm: bool = False
    sex: str = ""
    year: str = ""
    per: float | None = None
    #: Whether a probability is that of one year, however wide the interval.
    yearly: bool = False
    #: The words that are left over.
    rest: str = ""
    #: Whether it is named by its symbol, which outweighs a word such as "rate" under it.
    symbol: bool = False


def meaning_of(cell: object) -> Meaning:
    """Read a header or a title."""
    text = normalize("NFKC", re.sub("[¹²³⁰⁴-⁹]", "", text_of(cell)[:500]))
    text = re.sub("[‐-―−]", "-", re.split(r"(?i)last\s+(modified|update)", text)[0])
    unit = _UNIT.search(text)
    text = _UNIT.sub(" ", text)
    periods = {period_of(found) for found in re.findall(_PERIOD, text)}
    text = re.sub(_PERIOD, " ", text)
    text = _WHO_CODES.get(text, text)
    symbol = _SYMBOL.search(text)
    words = _words(_SYMBOL.sub(" ", text))
    # In a sentence, letters and words such as "all" and "person" are seldom a sex.
    named = [w for w in words if w in _SEX and (len(words) == 1 or _is_sex_word(w, words))]
    sexes = {_SEX[word] for word in named}
    sexes = sexes - {"total"} or sexes
    words = [word for word in words if word not in named and word not in ("sex", "sexes")]
    phrase = " ".join(words)
    rest = " ".join(word for word in words if word not in _PLAIN_WORDS)
    if _ASIDES.search(phrase):
        measure = ""
    elif symbol:
        measure = _measure_of(symbol)
    else:
        measure = next((name for name, form in _PHRASES if re.search(form, phrase)), "")
    if measure == "deaths" and unit and unit[0].casefold().startswith("per "):
        measure = "mx"
    yearly = re.search(r"\b(annual|yearly|(one|1) year|x 1)\b", phrase)
    return Meaning(
        measure,
        bool(measure and (symbol or not rest)),
        sexes.pop() if len(sexes) == 1 else "",
        periods.pop() if len(periods) == 1 else "",
        _unit_of(unit) if unit else None,
        bool(yearly or (symbol and symbol[1] == "1")),
        rest if measure else phrase,
        bool(measure and symbol),
    )


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def _is_sex_word(word: str, words: list[str]) -> bool:
    if len(word) == 1:
        return word in "mf" and (len(words) <= 3 or word == words[-1])
    if word == "total":
        return "lived" not in words
    return _SEX[word] != "total" or word in ("both", "btsx")


def _measure_of(symbol: re.Match[str]) -> str:
    letter = symbol[2]
    if letter == "L" or (letter == "l" and symbol[1]):
        return "Lx"
    return {"t": "Tx", "mu": "mx", "μ": "mx"}.get(letter.casefold(), f"{letter.casefold()}x")


def _unit_of(found: re.Match[str]) -> float:
    text = next(part for part in found.groups() if part).casefold()
    return _NAMED_UNITS.get(text) or float(re.sub(r"\D", "", text) or 100)


def text_of(cell: object) -> str:
    """A cell as it looks, so that 2019.0 is 2019."""
    whole = is_number(cell) and abs(cell) < 1e15 and cell == int(cell)
    return str(int(cell)) if whole and is_number(cell) else " ".join(str(cell).split())


def period_of(cell: object) -> str:
    """A year or a span of years in one spelling, such as "2017-2019"; or else ""."""
    text = re.sub("[‐-―−]", "-", text_of(cell))
    if not re.fullmatch(_PERIOD, text):
        return ""
    first, *last = re.findall(r"\d+", text)
    return "-".join([first, *((first[:2] + year)[-4:] for year in last)])


def sexes_of(labels: Iterable[Label]) -> list[str]:
    """For each label "female", "male" or "total"; or "" where that is not sure."""
    words = [
        re.sub(r"^sex(?=\w)", "", folded(label).rpartition(":")[2].strip()) for label in labels
    ]
    # Beside H for hombre, or V for varón, M is mujer.
    unsure = "m" if {"h", "v"} & set(words) else None
    return ["" if word == unsure else _SEX.get(word, "") for word in words]


def role_of(header: object) -> str:
    """Whether a header names the "sex", "year", "country", "value" or a "note"; or else ""."""
    phrase = " ".join(w for w in _words(text_of(header)) if w not in ("code", "display"))
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, phrase)), "")


def age_rank(header: object) -> int:
    """How surely a header is that of the ages, from 0 (it is not) to 3."""
    words = _words(text_of(header)[:200]) if isinstance(header, str) else []
    if words in (["age"], ["ages"], ["x"]):
        return 3 - (words == ["x"])
    known = """age ages agegroup agegrp ageband alter âge edad idade x exact group groups grp band
    class interval range in years year yrs start from lower low min code display name label at last
    labels single five ten completed death birthday to n 1 of
    attained cat category the period life between two and"""
    named = {"age", "ages", "agegroup", "agegrp", "ageband", "alter", "âge", "edad", "idade"}
    ends = words[-1:] == ["to"] or "life" in words[:1]
    return int(bool(named & set(words)) and set(words) <= set(known.split()) and not ends)
