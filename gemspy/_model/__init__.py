"""The parts of a model: states, timers, parameters, rewards and interventions."""
