"""The discrete-event simulator. Begin with `simulation.py`, which simulates one block of people."""
