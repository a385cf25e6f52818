"""The JSON objects in a saved folder's manifest. Their keys are part of the saved format."""

from typing import Literal, NotRequired, TypeAlias, TypedDict

from gemspy._basics.inputs import State

#: A number or nested lists of numbers. JSON has no infinity, so that is written as text.
JsonNumbers: TypeAlias = float | str | list["JsonNumbers"]


class IntervalCategories(TypedDict):
    """Categories that are ranges of numbers."""

    left: list[float | str]
    right: list[float | str]
    closed: Literal["left", "right", "both", "neither"]


class ColumnEntry(TypedDict):
    """A column's name, its name in the file, and its type where Parquet could lose it."""

    name: str | int
    column: str
    categories: NotRequired[list[float | str] | IntervalCategories]
    ordered: NotRequired[bool]
    dtype: NotRequired[str]


class FileEntry(TypedDict):
    """The size and the checksum by which a file is verified."""

    bytes: int
    crc32: int


class PartEntry(TypedDict):
    """Some consecutive people, and their file of each table."""

    #: The first person's number in the cohort, and the number of people.
    first: int
    people: int
    files: dict[str, FileEntry]
    #: After ``out=``: a fingerprint of a sample of the part, which a resumed run must reproduce.
    marks: NotRequired[list[float]]


class RewardsEntry(TypedDict):
    """An outcome's `Rewards`, as pairs of what is paid for and a number or a parameter's name."""

    cycle: float | None
    per_time: list[tuple[State, float | str]]
    on_transition: list[tuple[tuple[State, State], float | str]]
    on_event: list[tuple[str, float | str]]
    # Only in ``extended_rewards``. A band is its state, and its nearer and its farther end.
    weights: NotRequired[str | list[float] | None]
    on_entry: NotRequired[list[tuple[State, float | str]]]
    before: NotRequired[list[tuple[tuple[State, float, float | str], float | str]]]


class ModelEntry(TypedDict):
    """The model in words, and the fields of `Outline` that come from it."""

    timers: dict[str, dict[str, str]]
    notes: list[str]
    routes: list[list[int]]
    eventful: list[int]
    enrolling: list[int]
    switched: list[str]
    cycles: bool


class RunEntry(TypedDict):
    """The number of parts of a run, and a fingerprint that a resumed run must reproduce."""

    parts: int
    probe: list[float]


class ReadingEntry(TypedDict):
    """The layout of a source, its headers, and columns that say what was made of each."""

    layout: str
    index: str | None
    headers: list[str | int]
    columns: dict[str, list[str | None]]


class Manifest(TypedDict):
    """The description of a saved folder. The file also has ``crc32``, a checksum of the rest."""

    format: str
    format_version: int
    #: Whether every part has been written.
    complete: bool
    simulated: bool
    size: int
    states: list[str]
    absorbing: list[str]
    events: list[str]
    horizon: float | str
    seed: int | None
    versions: dict[str, str]
    #: The codes of the events whose firings a study did not record.
    unrecorded: list[int]
    #: For each outcome, the events at which a component such as screening adds an amount to it.
    charges: dict[str, list[str]]
    baseline: list[ColumnEntry]
    variables: list[ColumnEntry]
    # If observed, from release 0.2.0 on.
    cycles: NotRequired[bool]
    reading: NotRequired[ReadingEntry]
    # If read from a table, from release 0.3.0 on: the text of the codebook, and the ``person``,
    # ``row`` and ``reason`` of those who were left out.
    codebook: NotRequired[str]
    excluded: NotRequired[list[list[str | float | None]]]
    # From release 0.2.0 on: a discrete model's cycle and ``moves_at``, and the forced names.
    chain: NotRequired[list[float] | None]
    forced: NotRequired[list[str]]
    # From release 0.2.0 on, if the unit of time is known.
    unit: NotRequired[str]
    # In format version 2.
    variables_over_time: NotRequired[list[ColumnEntry]]
    # If simulated.
    draws: NotRequired[int | None]
    #: From release 0.3.0 on, if the people have unequal design weights.
    weighted: NotRequired[bool]
    span: NotRequired[float | str]
    parameters: NotRequired[dict[str, JsonNumbers]]
    uncertain: NotRequired[list[str]]
    rewards: NotRequired[dict[str, RewardsEntry]]
    #: In place of ``rewards``, if one has an option that release 0.1.0 would silently leave out.
    extended_rewards: NotRequired[dict[str, RewardsEntry]]
    model: NotRequired[ModelEntry]
    # After ``out=``: a hash of the inputs per person, and what else is needed to resume the run.
    inputs: NotRequired[str]
    run: NotRequired[RunEntry]
    # Once complete.
    shared_draws: NotRequired[FileEntry]
    parts: NotRequired[list[PartEntry]]
