# Asking for memory ahead of its use. It reads nothing and maps no page, so any address will do.

cdef extern from * nogil:
    void prefetch "__builtin_prefetch" (const void* address)

cdef enum:
    LINE_BYTES = 64


cdef inline void prefetch_all(const void* start, size_t n_bytes) noexcept nogil:
    cdef size_t line
    for line in range(n_bytes // LINE_BYTES + 1):
        prefetch(<const char*>start + line * LINE_BYTES)
