"""How much the app takes on."""

MOST_UPLOAD = 20_000_000
MOST_ROWS = 200_000
MOST_COLUMNS = 200
MOST_PEOPLE = 200_000
MOST_STAYS = 5_000_000
#: Of one person. They follow each other, so each costs a step of the whole simulation.
MOST_EVENTS = 40_000
MOST_STATES = 20
MOST_TRANSITIONS = 40
MOST_GROUPS = 8
MOST_LEVELS = 30
LONGEST_NAME = 60
LARGEST_NUMBER = 1e15

TOO_LARGE = f"The file is over {MOST_UPLOAD // 10**6} MB. For a larger one, use gemspy from Python."
