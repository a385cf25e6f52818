"""What the words of a life table's headers and titles name: a measure, sex, period and unit."""

import re
from collections.abc import Iterable
from typing import NamedTuple
from unicodedata import normalize

from gemspy._basics.checks import folded, is_number
from gemspy._basics.inputs import Label

#: The measures from which a hazard follows, in the order in which they are preferred: death rates,
#: probabilities of dying, survivors, and probabilities of surviving.
HAZARD_MEASURES = ("mx", "qx", "lx", "px")

_WORDS_FOR_SEX = {
    "female": "female females f w woman women girls fmle fem femme femmes frauen weiblich mujeres",
    "male": "male males m man men boys mle homme hommes männer männlich hombres",
    "total": "total t both bothsexes btsx all allsexes persons person people unisex ensemble "
    "insgesamt",
}
_SEX_OF_WORD = {word: sex for sex, words in _WORDS_FOR_SEX.items() for word in words.split()}
#: A year from 1600 to 2199, or a span such as "2017-19".
_PERIOD = r"(?<![\d.,])(?:1[6-9]|2[01])\d\d(?: ?(?:[-/]|to) ?(?:\d{4}|\d\d))?(?!\d|[.,]\d)"
#: "per 1,000", "per thousand", "%", or a factor before a symbol, as in "1000 qx".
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
#: "qx", "nMx", "5q_x" or "l(x)". The groups are the width of the interval and the letter.
_SYMBOL = re.compile(
    r"(?<![^\W_])(n|\d)?_?([mqlpetdμ]|mu)(?:[ _]?x[o°]?|°x|\(x(?:, ?[n\d])?\))(?![^\W\d_])",
    re.IGNORECASE,
)
#: The World Health Organization's indicator codes for the columns of a life table.
_WHO_CODES = {
    f"LIFE_{number:010}": symbol
    for number, symbol in enumerate(["nMx", "nqx", "lx", "ndx", "nLx", "Tx", "ex"], 29)
}
#: Words that make a column a statistic about a measure, such as its standard error.
_DERIVED_STATISTIC = re.compile(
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
#: Each measure's name in words. The first match counts. A "probability of survival" gets no
#: measure, since it may be px or lx.
_MEASURE_PHRASES = (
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
#: The headers of columns that are known by their role.
_ROLES = {
    "sex": r"sexe?s?|gender|geschlecht|sexo",
    "year": r"(calendar |ref |reference )?(years?|yr|period|time|date)|time ?(period|dim)|jahr",
    "country": r"country|geo|location|spatial ?dim|nation|entity",
    "value": r"(obs |fact ?|numeric ?|display )?val(ue)?( ?numeric)?|numeric|estimate",
    "note": r".*(flag|status|comment|note|symbol)s?",
}
_WORDS_FOR_AGE = frozenset("age ages agegroup agegrp ageband alter âge edad idade".split())
#: Other words that may stand in the header of the ages.
_AGE_QUALIFIERS = frozenset(
    """x exact group groups grp band class interval range in years year yrs start from lower low min
    code display name label at last labels single five ten completed death birthday to n 1 of
    attained cat category the period life between two and""".split()
)


class HeaderMeaning(NamedTuple):
    """What a header or a title says about the numbers under it."""

    #: "mx", "qx", "lx", "px", "ex", "Lx", "Tx", "dx", "deaths" or "exposure"; or "" if none.
    measure: str = ""
    #: Whether the measure is named by its symbol, or in words that can mean nothing else.
    certain: bool = False
    sex: str = ""
    year: str = ""
    #: The number of people that a rate or probability is for, such as 1000.
    per: float | None = None
    #: Whether a probability is that of one year, however wide the interval.
    yearly: bool = False
    #: The words that were not understood.
    other_words: str = ""
    #: Whether the measure is named by its symbol, which outweighs a word such as "rate".
    by_symbol: bool = False


def parse_header(cell: object) -> HeaderMeaning:
    """Take the unit, period, symbol and sex out of a header or title, and read the words left."""
    text = _normalised(cell)
    unit = _UNIT.search(text)
    text = _UNIT.sub(" ", text)
    periods = {period_of(period) for period in re.findall(_PERIOD, text)}
    text = re.sub(_PERIOD, " ", text)
    text = _WHO_CODES.get(text, text)
    symbol = _SYMBOL.search(text)
    sex, words = _take_sex(_words(_SYMBOL.sub(" ", text)))
    phrase = " ".join(words)
    unknown_words = " ".join(word for word in words if word not in _PLAIN_WORDS)

    measure = _named_measure(phrase, symbol)
    if measure == "deaths" and unit and unit[0].casefold().startswith("per "):
        measure = "mx"
    yearly_in_words = re.search(r"\b(annual|yearly|(one|1) year|x 1)\b", phrase) is not None
    yearly_in_symbol = symbol is not None and symbol[1] == "1"
    return HeaderMeaning(
        measure=measure,
        certain=bool(measure and (symbol or not unknown_words)),
        sex=sex,
        year=only_value(periods),
        per=_matched_unit(unit) if unit else None,
        yearly=yearly_in_words or yearly_in_symbol,
        other_words=unknown_words if measure else phrase,
        by_symbol=bool(measure and symbol),
    )


def only_value(values: set[str]) -> str:
    """The one value in a set, or "" if it has none or several."""
    return next(iter(values)) if len(values) == 1 else ""


def _normalised(cell: object) -> str:
    """The start of a header, with plain dashes, and without footnote signs or a revision date."""
    text = normalize("NFKC", re.sub("[¹²³⁰⁴-⁹]", "", text_of(cell)[:500]))
    text = re.split(r"(?i)last\s+(modified|update)", text)[0]
    return re.sub("[‐-―−]", "-", text)


def _words(text: str) -> list[str]:
    """The words of a text in lower case. Underscores and camelCase separate words too."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"[^\W_]+", spaced.casefold())


def _take_sex(words: list[str]) -> tuple[str, list[str]]:
    """The sex that a header's words name ("" if none or both), and the other words."""
    sex_words = [word for word in words if _names_a_sex(word, words)]
    sexes = {_SEX_OF_WORD[word] for word in sex_words}
    if len(sexes) > 1:
        sexes.discard("total")
    others = [word for word in words if word not in sex_words and word not in ("sex", "sexes")]
    return only_value(sexes), others


def _names_a_sex(word: str, words: list[str]) -> bool:
    """Whether a word names a sex. In a sentence, letters and words such as "all" seldom do."""
    if word not in _SEX_OF_WORD:
        return False
    if len(words) == 1:
        return True
    if len(word) == 1:
        return word in "mf" and (len(words) <= 3 or word == words[-1])
    if word == "total":
        return "lived" not in words
    return _SEX_OF_WORD[word] != "total" or word in ("both", "btsx")


def _named_measure(phrase: str, symbol: re.Match[str] | None) -> str:
    """The measure that a header names by its symbol, or else by its words; "" if none."""
    if _DERIVED_STATISTIC.search(phrase):
        return ""
    if symbol is None:
        return next((name for name, form in _MEASURE_PHRASES if re.search(form, phrase)), "")
    width, letter = symbol.groups()
    # Survivors are counted at one age, so an l with a width is the person-years, nLx.
    if letter == "L" or (letter == "l" and width):
        return "Lx"
    letter = letter.casefold()
    return {"t": "Tx", "mu": "mx", "μ": "mx"}.get(letter, f"{letter}x")


def _matched_unit(match: re.Match[str]) -> float:
    """The number of people that a match of `_UNIT` stands for."""
    text = next(part for part in match.groups() if part).casefold()
    if text in _NAMED_UNITS:
        return _NAMED_UNITS[text]
    digits = re.sub(r"\D", "", text)
    return float(digits) if digits else 100.0  # The other words and signs mean per cent.


def text_of(cell: object) -> str:
    """A cell as it looks in a spreadsheet, so that 2019.0 is "2019"."""
    if is_number(cell) and abs(cell) < 1e15 and cell == int(cell):
        return str(int(cell))
    return " ".join(str(cell).split())


def period_of(cell: object) -> str:
    """A year or a span of years in one spelling, such as "2017-2019"; "" for any other cell."""
    text = re.sub("[‐-―−]", "-", text_of(cell))
    if not re.fullmatch(_PERIOD, text):
        return ""
    years = re.findall(r"\d+", text)
    century = years[0][:2]
    return "-".join((century + year)[-4:] for year in years)


def sexes_of(labels: Iterable[Label]) -> list[str]:
    """For each label "female", "male" or "total"; or "" where that is not sure."""
    # A label may follow its code, as in "F: Females", or have a prefix, as in "SEX_FMLE".
    words = [folded(label).rpartition(":")[2].strip() for label in labels]
    words = [re.sub(r"^sex(?=\w)", "", word) for word in words]
    # Beside H for hombre, or V for varón, M is mujer.
    unsure = "m" if {"h", "v"} & set(words) else None
    return ["" if word == unsure else _SEX_OF_WORD.get(word, "") for word in words]


def holds_sexes(values: list[object]) -> bool:
    """Whether the distinct values of a column are few, and include both sexes."""
    return len(values) <= 8 and {"female", "male"} <= set(sexes_of(values))


def role_of(header: object) -> str:
    """The role that a header names: "sex", "year", "country", "value" or "note"; or else ""."""
    words = [word for word in _words(text_of(header)) if word not in ("code", "display")]
    phrase = " ".join(words)
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, phrase)), "")


def age_header_score(header: object) -> int:
    """How surely a header is that of the ages: 3 for "age", 2 for "x", 1 for a phrase, or 0."""
    if not isinstance(header, str):
        return 0
    words = _words(text_of(header)[:200])
    if words in (["age"], ["ages"]):
        return 3
    if words == ["x"]:
        return 2
    if _WORDS_FOR_AGE.isdisjoint(words) or not set(words) <= _WORDS_FOR_AGE | _AGE_QUALIFIERS:
        return 0
    # "Age to" is the end of the interval, and "life at age x" is a measure.
    return 0 if words[-1] == "to" or words[0] == "life" else 1
