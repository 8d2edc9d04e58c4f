# The largest bank zone: every role of a tapped double wye, or the quadrants of an H-bridge.

cdef enum:
    MAX_WAVES = 18
    MAX_EQUATIONS = 16
    MAX_LOCATIONS = 12
