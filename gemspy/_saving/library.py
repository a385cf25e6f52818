"""The functions within the library's models, which are gemspy's own and so are kept by name.

A file can only choose among these. A name must keep its meaning in every later release.
"""

from functools import partial

from gemspy._basics.inputs import UserFunction
from gemspy._saving.entries import Entry
from gemspy._saving.text import Record
from gemspy._saving.values import write_labels
from gemspy.models import _cancer, _screening, _sick_sicker, _stroke, _teaching

# ruff: noqa: SLF001
# The functions keep their private names, since saved cohorts have those in their manifests.
FUNCTIONS: dict[str, UserFunction] = {
    "cure_and_frailty: scale of onset": _teaching._frail_scale,
    "cure_and_frailty: scale of other death": _teaching._other_scale,
    "preclinical: progressive share": _screening.progressive_share,
    "sick_sicker: cost of treated sick": _sick_sicker._treated_sick,
    "sick_sicker: cost of treated sicker": _sick_sicker._treated_sicker,
    "stroke_diabetes: elapsed": _stroke._elapsed,
    "stroke_diabetes: first pressure": _stroke._pressure,
    "stroke_diabetes: first state": _stroke._first_state,
    "stroke_diabetes: hazard of fatal stroke": _stroke._early,
    "stroke_diabetes: hazard of later death": _stroke._later,
    "stroke_diabetes: hazard of stroke": _stroke._stroke,
    "stroke_diabetes: hazards of diabetes": _stroke._diabetes,
    "stroke_diabetes: scale of other death": _stroke._scale,
    "stroke_diabetes: shape of other death": _stroke._shape,
}
_STAGE_RATES = {
    "cancer: rate of progression": "progression",
    "cancer: rate of diagnosis": "diagnosis",
}
_SEX = "cancer: sex"
_NEW_LESION = "cancer: new lesion"

LIBRARY = "library"
_MOST_STAGES = 1000


def write_library_function(function: object) -> Record | None:
    """A function of the library by its name; None if it is not one."""
    for name, known in FUNCTIONS.items():
        if function is known:
            return {"kind": LIBRARY, "name": name}
    if type(function) is _cancer.NewLesion:
        return {"kind": LIBRARY, "name": _NEW_LESION}
    if type(function) is _cancer.StageRate:
        name = f"cancer: rate of {function.move}"
        return {"kind": LIBRARY, "name": name, "stage": function.stage, "stages": function.n_stages}
    if type(function) is partial and function.func is _cancer._sex:
        return {"kind": LIBRARY, "name": _SEX, "labels": write_labels(function.keywords["sexes"])}
    return None


def read_library_function(entry: Entry) -> UserFunction:
    """The function of the library that an entry names."""
    name = entry["name"].one_of([*FUNCTIONS, *_STAGE_RATES, _SEX, _NEW_LESION])
    if name in _STAGE_RATES:
        entry.allow("kind", "name", "stage", "stages")
        n_stages = entry["stages"].whole(1, _MOST_STAGES)
        return _cancer.StageRate(_STAGE_RATES[name], entry["stage"].whole(1, n_stages), n_stages)
    if name == _SEX:
        entry.allow("kind", "name", "labels")
        women, men = entry["labels"].items(2)
        return partial(_cancer._sex, sexes=(women.label(), men.label()))

    entry.allow("kind", "name")
    return _cancer.NewLesion() if name == _NEW_LESION else FUNCTIONS[name]
