"""The library's errors and warnings, reworded for a person who has controls and no Python.

A message says what is wrong, and then often how to mend it with an argument. The page keeps what is
prose and leaves out what is code, which it tells by its syntax alone. It then names the controls
that stand for the arguments which the message suggests.
"""

import re
from collections.abc import Iterator

from gemspy._basics.checks import AmbiguityError, GemspyError, GemspyWarning, listed
from gemspy._proposals.layout import NoLayoutError

#: The label of the control, or the title of the section, that stands for each argument.
CONTROLS = {
    "absorbing": "States",
    "by": "Group by",
    "censored": "Columns and codes",
    "clock": "Clock",
    "columns": "Columns and codes",
    "covariates": "Columns and codes",
    "dayfirst": "Dates begin with",
    "encoding": "Alphabet of the file",
    "events": "Columns and codes",
    "family": "Law",
    "follow_up": "Everybody was followed until",
    "from_entry": "Time 0",
    "further_rows": "Read only each person's first row",
    "includes": "Combined endpoints",
    "invalid": "Leave out faulty people",
    "layout": "Layout",
    "missing": "Leave out people who lack a covariate",
    "origin": "Time 0",
    "role": "Columns and codes",
    "states": "Columns and codes",
    "transitions": "Possible moves",
    "unit": "Unit of time",
    "zero_length": "Drop stays of no length",
}

#: Text in quotation marks, which may be the user's own. An apostrophe within a word begins none.
_QUOTED = re.compile(r"""(?<![\w`])'(?:[^'\\]|\\.)*'(?!\w)|"(?:[^"\\]|\\.)*"|“[^”]*”""")
#: Stands in for each character of quoted text, which must be taken for neither code nor a stop.
_BLANK = "\ufffc"
_BRACKETS = r"\((?:[^()]|\([^()]*\))*\)|\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\{(?:[^{}]|\{[^{}]*\})*\}"
_VALUE = rf"{_BLANK}+|{_BRACKETS}|…|[-\w]+(?:[.,]\w+)*(?:{_BRACKETS})?"
_CODE = re.compile(
    rf"""
    # An argument, or a setting of a codebook's file.
      (?<![\w(])(?P<argument>[a-z][a-z_]*)
      (?: =(?P<value>{_VALUE})? | \ =\ (?P<setting>{_BLANK}+|{_BRACKETS}|true|false) )
    # A name from a module, a call of a method, an attribute, and a term of a formula.
    | \b(?:gp|np|pd|plt)\.(?P<name>\w+(?:\.\w+)*)(?:{_BRACKETS})?
    | (?<![\w.])(?:[a-z_]\w*)?(?:\.[a-z_]\w*)*\.(?P<method>[a-z_]\w*)(?:{_BRACKETS})
    | (?<!\S)\.(?!(?:csv|tsv|xlsx?|parquet|json|toml|html|py)\b)(?P<attribute>[a-z_]{{3,}})
    | \b[IC](?:{_BRACKETS})(?!\[)
    # A flag, and a command or a name in backticks.
    | (?<!\S)--(?P<flag>[a-z][-a-z]*)
    | `(?P<literal>[^`]+)`
    """,
    re.VERBOSE,
)
_END_OF_SENTENCE = re.compile(r"(?<=[.?])\s+")
#: The places at which a sentence can stop and still be whole.
_END_OF_CLAUSE = re.compile(r"[;:] |, (?:and|or) |, as in $")


def for_the_page(problem: GemspyError | GemspyWarning) -> str:
    """An error's or a warning's message without its code, and with the controls that mend it."""
    if isinstance(problem, NoLayoutError):
        return (
            f"The headers {listed(problem.headers, 30)} do not tell what the columns are. Choose "
            "the “Layout”, and then give each column its role under “Columns and codes”."
        )
    if isinstance(problem, AmbiguityError) and problem.question:
        return problem.question
    message = str(problem)
    masked = _QUOTED.sub(lambda quoted: _BLANK * len(quoted[0]), message)
    arguments = [name for suggestion in problem.suggestions for name in suggestion]
    if not arguments:
        arguments = [code["argument"] for code in _CODE.finditer(masked)]
    sentences = list(_prose(message, masked)) if _CODE.search(masked) else [message]

    labels = dict.fromkeys(f"“{CONTROLS[name]}”" for name in arguments if name in CONTROLS)
    if labels:
        sentences.append(f"See {' or '.join(labels)}.")
    return " ".join(sentences)


def _prose(message: str, masked: str) -> Iterator[str]:
    """Each sentence as far as it is whole without code. `masked` is the message, quotations blank.

    The first sentence says what is wrong, so it is never lost: its code is put into words.
    """
    gaps = list(_END_OF_SENTENCE.finditer(masked))
    starts = [0, *(gap.end() for gap in gaps)]
    ends = [*(gap.start() for gap in gaps), len(message)]
    for start, end in zip(starts, ends, strict=True):
        sentence = message[start:end]
        masked_sentence = masked[start:end]
        code = _CODE.search(masked_sentence)
        if code is None:
            yield sentence
            continue
        stops = list(_END_OF_CLAUSE.finditer(masked_sentence[: code.start()]))
        if stops:
            yield f"{sentence[: stops[-1].start()]}."
        elif start == 0:
            yield _in_words(sentence, masked_sentence)
        else:
            return  # What follows may lean on the lost sentence, as "If not, …" does.


def _in_words(sentence: str, masked: str) -> str:
    """A sentence in which each piece of code has become plain words."""
    for code in reversed(list(_CODE.finditer(masked))):
        parts = [
            sentence[slice(*code.span(name))] for name, text in code.groupdict().items() if text
        ]
        if parts:
            parts[0] = parts[0].replace("_", " ").replace("=", " ")
        words = " ".join(parts) or "a term"
        if code["argument"] in CONTROLS and len(parts) == 1:
            words = f"“{CONTROLS[code['argument']]}”"
        sentence = sentence[: code.start()] + words + sentence[code.end() :]
    return sentence[:1].upper() + sentence[1:] if _CODE.match(masked) else sentence
