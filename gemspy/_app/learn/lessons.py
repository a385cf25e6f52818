"""The lessons, in the order of the course in ``examples/course``."""

from gemspy._app.learn import (
    clocks,
    competing_risks,
    cost_effectiveness,
    disclosure,
    overdiagnosis,
    screening,
    synthetic_cohorts,
    uncertainty,
)

LESSONS = {
    lesson.name: lesson
    for lesson in (
        competing_risks.LESSON,
        clocks.LESSON,
        uncertainty.LESSON,
        synthetic_cohorts.LESSON,
        screening.LESSON,
        cost_effectiveness.LESSON,
        overdiagnosis.LESSON,
        disclosure.LESSON,
    )
}
