cdef enum:
    RESET = 0  # to every stage: release latches whose cause has gone
    REPAIRED = 1  # to a zone's stages; the argument is a location, or -1 for all
    NULL_UNBALANCE = 2  # to a zone's stages: take the standing unbalance as the new zero
    RECOUNT_ELEMENTS = 3  # to a zone's stages; the argument is 256 times the count, plus the location
    RECOUNT_FUSES = 4
