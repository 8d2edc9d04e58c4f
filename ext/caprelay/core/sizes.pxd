# The largest bank zone: eight strings in each phase, each with its own CT.

cdef enum:
    MAX_WAVES = 32  # one bit of a 32-bit mask each
    MAX_EQUATIONS = 28
    MAX_LOCATIONS = 24
