"""The step Synthesise: a table of new people in the form of the file, and its evaluation."""

from collections.abc import Iterator
from functools import partial
from pathlib import PurePath

import pandas as pd

from gemspy._api.histories import Histories
from gemspy._app.data.reading import Study
from gemspy._app.data.state import Data, SynthesisChoices
from gemspy._app.fields import Group, Member, Number, Span, or_none, pick, setter
from gemspy._app.limits import MOST_PEOPLE, MOST_STAYS
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp, known
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._codebooks.codebook import Codebook, rules_of
from gemspy._layouts.export import export_table
from gemspy._results.display import people
from gemspy._synthesis.evaluation import Evaluation

NO_GUARANTEE = (
    "Do not assume that this table is anonymous. The checks below measure risk, and give no "
    "formal guarantee of privacy: they try the usual attacks, and cannot rule out others. What "
    "holds for a whole group, such as its mortality, is disclosed on purpose. Nor is an analysis "
    "of the synthetic people sure to give the real answer. Let whoever answers for the data read "
    "the report before you share the table."
)
_TREATMENTS = {
    "category": "Draw it as a category",
    "number": "Draw it as a number",
    "invent": "Give serial numbers",
    "omit": "Leave it out",
}
_PICTURES = {
    "curves": "Survival curves, synthetic against real",
    "distributions": "Covariates, synthetic against real",
    "ratios": "Hazard ratios of Cox models, synthetic against real",
}
#: By the ending of the user's file, that of the synthetic one, and the method of a DataFrame that
#: writes such a file. Any other file gets CSV.
_FORMATS = {
    ".xlsx": (".xlsx", "to_excel"),
    ".xls": (".xlsx", "to_excel"),
    ".parquet": (".parquet", "to_parquet"),
}
_FEWEST_PEOPLE = 10


def _covariate_headers(codebook: Codebook) -> list[str]:
    """The headers of the columns that the synthesiser can be told how to treat."""
    return [str(header) for header in rules_of(codebook).headers("covariate")]


# The form


def form(state: Data, histories: Histories) -> list[Member]:
    """The size and the seed of the synthetic cohort, and what is done with each covariate."""
    choices = state.synthesis
    size = Number(
        "size",
        "People",
        choices.size or histories.size,
        setter(choices, "size"),
        Span(100, MOST_PEOPLE),
        least=_FEWEST_PEOPLE,
        most=MOST_PEOPLE,
        whole=True,
    )
    seed = Number(
        "synthetic-seed", "Seed", choices.seed, setter(choices, "seed"), least=0, whole=True
    )
    hint = "The synthesiser fits a flexible model of its own, and does not use that of step 3."
    sections: list[Member] = [Group("synthesize", "The synthetic cohort", [size, seed, hint])]
    assert histories.codebook is not None
    if treatments := list(_treatment_controls(choices, histories.codebook)):
        rows = Group("treatment-rows", "", treatments, "columns")
        sections.append(Group("treatments", "What becomes of each covariate", [rows]))
    return sections


def _treatment_controls(choices: SynthesisChoices, codebook: Codebook) -> Iterator[Member]:
    """For each covariate, a way to overrule the synthesiser."""
    options = or_none("Tell from its values", _TREATMENTS)
    for number, header in enumerate(_covariate_headers(codebook)):
        choose = partial(choices.treatments.__setitem__, header)
        yield pick(f"treat-{number}", header, options, choices.treatments.get(header), choose)


# The view


def view(state: Data, sheet: Sheet, study: Study) -> None:
    """Make a synthetic table, evaluate it, and offer both for download."""
    choices = state.synthesis
    histories = study.histories
    size = choices.size or histories.size
    with sheet.step("Fit the synthesiser, and draw new people", "synthesize"):
        stays_per_person = len(histories.stays) / histories.size
        if stays_per_person * size > MOST_STAYS:
            raise GemspyError(
                f"A person has about {stays_per_person:,.0f} stays, and the app takes "
                f"{MOST_STAYS:,} in all. Ask for fewer people."
            )
        synthesizer = sheet.let("synthesizer", _synthesizer_call(choices, sheet, study))
        synthetic = sheet.let("synthetic", synthesizer.sample(size, seed=choices.seed))
    with sheet.step("Measure their use and their risk", "synthesize"):
        evaluation = sheet.let("evaluation", synthesizer.evaluate(synthetic))
        findings = unwrap(sheet.peek(evaluation, Evaluation))
        made = f"Here are {people(size)}, made from {histories.size:,} real ones."
        sheet.note(f"{made} {_verdict(findings.verdicts['verdict'])}", "lead")
        sheet.note(NO_GUARANTEE, "caution")
        _offer_table(state, sheet, study, synthesizer=synthesizer, synthetic=synthetic)
        sheet.download("Download the report", "evaluation.html", evaluation.report)
        sheet.table(
            "Is it useful, and is it safe?",
            "verdicts",
            evaluation.verdicts.round(3),
            wide=True,
            remark="Two real samples differ too, so each figure stands beside what fresh real "
            "people would score. The report explains the checks.",
        )
        for kind, title in _PICTURES.items():
            if n_panels := findings.comparison.n_panels(kind):
                sheet.picture(title, partial(_plot, evaluation, kind), panels=n_panels)
        sheet.table("Its first rows", "first_rows", synthetic.head(5), wide=True)
        sheet.table("What became of each column", "treatments", synthesizer.columns, wide=True)


def _synthesizer_call(choices: SynthesisChoices, sheet: Sheet, study: Study) -> Term:
    """The call that fits the synthesiser to the table, read as in step 1."""
    assert study.histories.codebook is not None
    # The form has the covariates' names in the histories, which lack the headers' backticks.
    names = _covariate_headers(study.histories.codebook)
    headers = _covariate_headers(sheet.peek(study.codebook, Codebook))
    treatments = {
        header: treatment
        for name, header in zip(names, headers, strict=True)
        if (treatment := choices.treatments.get(name))
    }
    options: dict[str, object] = {"codebook": study.codebook, **study.options}
    if treatments:
        options["treat"] = treatments
    return gp.Synthesizer(study.table, **options)


def _verdict(verdicts: pd.Series) -> str:
    """How the checks came out, in a sentence or two."""
    n_failed = (verdicts == "FAILS").sum()
    n_open = len(verdicts) - n_failed - (verdicts == "passes").sum()
    outcome = f"{n_failed} of the checks failed." if n_failed else "No check failed."
    if n_open:
        return f"{outcome} There is no verdict on {n_open} of the {len(verdicts)}."
    return outcome


def _plot(evaluation: Term, kind: str, ax: Term) -> Term:
    """The call that draws one of the evaluation's pictures."""
    return evaluation.plot(kind, ax=ax)


def _offer_table(
    state: Data, sheet: Sheet, study: Study, *, synthesizer: Term, synthetic: Term
) -> None:
    """Offer the synthetic table as the command line writes it.

    That keeps the source's separator and decimal mark, and text that a spreadsheet would run as a
    formula stays text. The script has pandas' nearest method in its place.
    """
    assert state.file is not None
    ending, method = _FORMATS.get(PurePath(state.file.name).suffix.lower(), (".csv", "to_csv"))
    table = sheet.peek(synthetic, pd.DataFrame).copy(deep=False)
    table.attrs["dialect"] = sheet.peek(study.table, pd.DataFrame).attrs.get("dialect", {})
    codebook = sheet.peek(synthesizer.codebook, Codebook)

    def export(path: str, *, index: bool) -> None:
        assert not index
        export_table(table, path, codebook, overwrite=False)

    write = known(f"synthetic.{method}", "export", lambda: export)
    label = "Download the synthetic cohort"
    sheet.download(label, f"synthetic{ending}", partial(write, index=False))
