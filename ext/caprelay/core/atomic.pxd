from libc.stdint cimport uint32_t


cdef extern from "atomic.h" nogil:
    uint32_t load_acquire(const uint32_t* word)
    void store_release(uint32_t* word, uint32_t value)
    void fence_acquire()
    void fence_release()
