"""All that the user has chosen in the part Data. It is kept on disk, and holds no patient's row."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from pydantic import JsonValue

from gemspy._app.upload import Upload, example

#: A covariate's value, or the name of a group.
Level: TypeAlias = bool | int | float | str
Measure: TypeAlias = Literal["probability", "incidence", "time"]


@dataclass
class Reading:
    """How the file is read."""

    #: The arguments of `read_table`: the sheet, the encoding and the decimal mark.
    file_options: dict[str, str] = field(default_factory=dict)
    #: The arguments of `read_histories` that the user's answers to its questions stand for.
    answers: dict[str, JsonValue] = field(default_factory=dict)
    #: The text of the codebook's file, once the user has edited or opened one. It then says all of
    #: how the table is read, and the answers play no part.
    codebook: str | None = None
    leave_out_faulty: bool = False


@dataclass
class CurveChoices:
    """The choices of the step Curves. A time of None is the default for the data."""

    by: str | None = None
    measure: Measure = "probability"
    bands: bool = True
    until: float | None = None
    #: The group with which the others are compared, in what, and when.
    reference: Level | None = None
    contrast: Measure = "probability"
    contrast_time: float | None = None


@dataclass
class ModelChoices:
    """The model of the steps Fit and Predict."""

    family: str = "weibull"
    #: By the name of a transition, a family that it has in place of the common one.
    families: dict[str, str | None] = field(default_factory=dict)
    clock: str = "reset"
    covariates: list[str] = field(default_factory=list)
    #: The covariates whose numbers are codes of categories.
    categorical: list[str] = field(default_factory=list)
    #: By a category's name, its reference level if that is not the first.
    references: dict[str, Level] = field(default_factory=dict)
    #: The covariate that holds the age, in a file that has no column of that name.
    age_column: str | None = None
    drop_missing: bool = False
    compare_families: bool = False


@dataclass
class PatientChoices:
    """The patient of the step Predict. What is None or absent is the default for the data."""

    covariates: dict[str, Level] = field(default_factory=dict)
    state: str | None = None
    now: float | None = None
    elapsed: float | None = None
    ahead: float | None = None


@dataclass
class SynthesisChoices:
    """The choices of the step Synthesise."""

    #: The number of people, or None for as many as the file has.
    size: int | None = None
    seed: int = 1
    #: By a covariate's header, what is done with it if that is not left to the synthesiser.
    treatments: dict[str, str | None] = field(default_factory=dict)


@dataclass
class Data:
    """A file, and the choices at each step. Those that its columns no longer allow lie unused."""

    file: Upload | None = None
    step: str = "read"
    reading: Reading = field(default_factory=Reading)
    curves: CurveChoices = field(default_factory=CurveChoices)
    model: ModelChoices = field(default_factory=ModelChoices)
    patient: PatientChoices = field(default_factory=PatientChoices)
    synthesis: SynthesisChoices = field(default_factory=SynthesisChoices)

    def __post_init__(self) -> None:
        # Work that is read back from disk lacks the file's content, but the example is at hand.
        if self.file is not None and self.file.content is None and self.has_example:
            self.file = example()

    @property
    def has_example(self) -> bool:
        """Whether the file is the manual's example."""
        return self.file is not None and self.file.digest == example().digest

    def take_file(self, file: Upload) -> None:
        """Begin afresh with another file. The same file again keeps all the choices."""
        if self.file is not None and self.file.digest == file.digest:
            self.file = file
        else:
            vars(self).update(vars(Data(file)))

    def read_anew(self, reading: Reading, time_factor: float | None = None) -> None:
        """Read the file in another way, which multiplies its times by `time_factor`.

        The times that were typed follow. If no factor relates the two readings, they go.
        """

        def converted(time: float | None) -> float | None:
            if time is None or time_factor is None:
                return None
            return float(f"{time * time_factor:.12g}")

        self.reading = reading
        self.curves.until = converted(self.curves.until)
        self.curves.contrast_time = converted(self.curves.contrast_time)
        self.patient.now = converted(self.patient.now)
        self.patient.elapsed = converted(self.patient.elapsed)
        self.patient.ahead = converted(self.patient.ahead)
