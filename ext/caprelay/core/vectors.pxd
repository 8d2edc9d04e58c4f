# Cython takes these for scalars, and so passes their arithmetic on to C as it is written.

cdef extern from "vectors.h" nogil:
    ctypedef double pair
    ctypedef float quad

    pair pair_of(double first, double second)
    pair twice(double x)
    double lane_0(pair p)
    double lane_1(pair p)
    double sum_of_two(pair p)
    pair firsts(pair a, pair b)
    pair seconds(pair a, pair b)
    pair positive_part(pair p)
    pair square_root(pair p)

    quad quad_of(pair a, pair b)
    quad floats(float a, float b, float c, float d)
    quad four_times(float x)
    quad if_greater(quad a, quad b, quad then, quad otherwise)  # lane by lane
    float lane(quad q, int k)
    float sum_of_four(quad q)


cdef inline int pairs_for(int n) noexcept nogil:
    return (n + 1) >> 1


cdef inline int quads_for(int n) noexcept nogil:
    return (n + 3) >> 2
