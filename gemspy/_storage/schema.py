"""What a manifest holds. These are JSON objects, whose keys are written in this order."""

from typing import Literal, NotRequired, TypeAlias, TypedDict

from gemspy._basics.inputs import State

#: JSON has no infinity, so that is text.
JsonNumbers: TypeAlias = float | str | list["JsonNumbers"]


class Intervals(TypedDict):
    """Categories that are ranges of numbers."""

    left: list[float | str]
    right: list[float | str]
    closed: Literal["left", "right", "both", "neither"]


class ColumnEntry(TypedDict):
    """A column's name, its name in the file, and its type where Parquet could lose it."""

    name: str | int
    column: str
    categories: NotRequired[list[float | str] | Intervals]
    ordered: NotRequired[bool]
    dtype: NotRequired[str]


class FileEntry(TypedDict):
    """What a file is checked by."""

    bytes: int
    crc32: int


class PartEntry(TypedDict):
    """Some consecutive people, and their file of each table."""

    first: int
    people: int
    files: dict[str, FileEntry]
    #: After ``out=``: sums by which a resumed run knows the part.
    marks: NotRequired[list[float]]


class RewardsEntry(TypedDict):
    """An outcome, as pairs of a key and a number or name."""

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
    """The number of parts of a run, and sums by which its model is known."""

    parts: int
    probe: list[float]


class ReadingEntry(TypedDict):
    """The layout of a source, its headers, and columns that say what was made of each."""

    layout: str
    index: str | None
    headers: list[str | int]
    columns: dict[str, list[str | None]]


class Manifest(TypedDict):
    """All but the checksum, which only the file has."""

    format: str
    format_version: int
    complete: bool
    simulated: bool
    size: int
    states: list[str]
    absorbing: list[str]
    events: list[str]
    horizon: float | str
    seed: int | None
    versions: dict[str, str]
    unrecorded: list[int]
    charges: dict[str, list[str]]
    baseline: list[ColumnEntry]
    variables: list[ColumnEntry]
    # If observed, from release 0.2.0 on.
    cycles: NotRequired[bool]
    reading: NotRequired[ReadingEntry]
    # From release 0.2.0 on: a discrete model's cycle and ``moves_at``, and the forced names.
    chain: NotRequired[list[float] | None]
    forced: NotRequired[list[str]]
    # From release 0.2.0 on, if the unit of time is known.
    unit: NotRequired[str]
    # In format version 2.
    variables_over_time: NotRequired[list[ColumnEntry]]
    # If simulated.
    draws: NotRequired[int | None]
    span: NotRequired[float | str]
    parameters: NotRequired[dict[str, JsonNumbers]]
    uncertain: NotRequired[list[str]]
    rewards: NotRequired[dict[str, RewardsEntry]]
    #: In place of those, if one has an option that release 0.1.0 would silently leave out.
    extended_rewards: NotRequired[dict[str, RewardsEntry]]
    model: NotRequired[ModelEntry]
    # After ``out=``.
    inputs: NotRequired[str]
    run: NotRequired[RunEntry]
    # Once complete.
    shared_draws: NotRequired[FileEntry]
    parts: NotRequired[list[PartEntry]]
