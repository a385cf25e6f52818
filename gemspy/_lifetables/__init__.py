"""Reading life tables as they are published. `read.py` gives the steps in order.

The columns of a life table are called *measures*. They have the usual symbols, as listed by the
Human Life-Table Database (lifetable.de/expl.htm). For the interval that starts at age x:

======  ===================================================================
``mx``  The central death rate: deaths per person-year.
``qx``  The probability of dying in the interval; ``px`` is ``1 - qx``.
``lx``  The survivors at age x, out of a round number of births (the radix).
``dx``  The deaths in the interval, out of the radix.
``Lx``  The person-years lived in the interval.
``Tx``  The person-years lived after age x.
``ex``  The life expectancy at age x.
======  ===================================================================
"""
