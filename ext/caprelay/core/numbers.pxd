# Complex arithmetic that stays inline.

from libc.math cimport sqrt


cdef inline double complex rectangular(double real, double imag) noexcept nogil:
    cdef double complex z = 0
    z.real = real
    z.imag = imag
    return z


cdef inline double complex scaled(double complex z, double factor) noexcept nogil:
    return rectangular(z.real * factor, z.imag * factor)


cdef inline double complex conjugate(double complex z) noexcept nogil:
    return rectangular(z.real, -z.imag)


cdef inline double squared(double complex z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef inline double magnitude(double complex z) noexcept nogil:
    return sqrt(squared(z))


cdef inline double dot(double complex a, double complex b) noexcept nogil:
    return a.real * b.real + a.imag * b.imag


cdef inline double complex positive_sequence(double complex a, double complex b, double complex c) noexcept nogil:
    """Swap b and c for the negative sequence."""
    cdef double complex turn = rectangular(-0.5, 0.8660254037844386)
    return scaled(a + b * turn + c * conjugate(turn), 1.0 / 3.0)
