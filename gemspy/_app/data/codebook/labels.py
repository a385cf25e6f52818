"""The page's words for a codebook's layouts and roles."""

from gemspy._basics.inputs import Label
from gemspy._codebooks.rules import Rules

LAYOUTS = {
    "competing": "A row a person: one time and status",
    "wide": "A row a person: several events",
    "entry_times": "A row a person: times of entry",
    "stays": "A row a stay: from, to",
    "survival": "A row a stay: start, stop, status",
    "long": "A row a possible move (mstate)",
    "changes": "A row whenever a state is seen",
}
ROLES = {
    "covariate": "Covariate",
    "unused": "Left out",
    "person": "Person",
    "time": "Time",
    "status": "Status",
    "cause": "Cause of the event",
    "state": "State",
    "next": "Next state",
    "initial_state": "First state",
    "entry": "Time of entry",
    "exit": "Time of exit",
    "length": "Length of the stay",
    "follow_up": "End of follow-up",
    "origin": "Time 0",
    "elapsed": "Time already in the first state",
    "design_weight": "Design weight",
    "include": "Marks the rows to read",
    "move_number": "Number of the move",
    "copy": "Copy of another column",
}


def column_key(rules: Rules, header: Label) -> str:
    """The key of the group that holds a column's controls."""
    return f"column-{list(rules.columns).index(header)}"
