"""What every folder uses: errors, arrays, states, and the rule for equal times."""
