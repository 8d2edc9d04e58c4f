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

    quad quad_of(pair a, pair b)
    quad floats(float a, float b, float c, float d)
    quad four_times(float x)
    quad four_from(const float* x)  # at any address
    void widen(quad q, pair* halves)
    quad square_root(quad q)
    quad if_greater(quad a, quad b, quad then, quad otherwise)  # lane by lane
    quad larger(quad a, quad b)
    float lane(quad q, int k)
    float sum_of_four(quad q)
    float largest_of_four(quad q)
    quad early_lanes(quad a, quad b)  # the first two of each, in turn
    quad late_lanes(quad a, quad b)
    quad four_sums(quad a, quad b, quad c, quad d)  # the sum of each


cdef inline int pairs_for(int n) noexcept nogil:
    return (n + 1) >> 1


cdef inline int quads_for(int n) noexcept nogil:
    return (n + 3) >> 2
