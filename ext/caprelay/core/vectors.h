/* Vectors of 16 bytes, which the compiler turns into SSE2 or NEON, and into plain arithmetic where it has neither.
 * Each lane is rounded as a scalar would be, so every processor gives the same result. */
#ifndef CAPRELAY_VECTORS_H
#define CAPRELAY_VECTORS_H

#include <string.h>

/* A pair may lie wherever a double may. A quad is aligned as Python's objects and malloc's blocks are, which saves
 * SSE2 a load for each operand. So only memory that was declared or allocated as quads may be cast to them. */
typedef double pair __attribute__((vector_size(16), aligned(8)));
typedef float quad __attribute__((vector_size(16), aligned(2 * sizeof(void *))));

static inline pair pair_of(double first, double second) { return (pair){first, second}; }
static inline pair twice(double x) { return (pair){x, x}; }
static inline double lane_0(pair p) { return p[0]; }
static inline double lane_1(pair p) { return p[1]; }
static inline double sum_of_two(pair p) { return p[0] + p[1]; }
static inline pair firsts(pair a, pair b) { return (pair){a[0], b[0]}; }
static inline pair seconds(pair a, pair b) { return (pair){a[1], b[1]}; }
static inline pair positive_part(pair p) { return (pair)((__typeof__(p > 0))p & (p > 0)); }

static inline quad quad_of(pair a, pair b) { return (quad){a[0], a[1], b[0], b[1]}; }
static inline quad floats(float a, float b, float c, float d) { return (quad){a, b, c, d}; }
static inline quad four_times(float x) { return (quad){x, x, x, x}; }
static inline quad four_from(const float *x)
{
    quad q;
    memcpy(&q, x, sizeof q);
    return q;
}
static inline void widen(quad q, pair *halves)
{
    typedef double wide __attribute__((vector_size(32)));
    wide w = __builtin_convertvector(q, wide);
    halves[0] = (pair){w[0], w[1]};
    halves[1] = (pair){w[2], w[3]};
}
static inline quad square_root(quad q)
{
    for (int k = 0; k < 4; k++)
        q[k] = __builtin_sqrtf(q[k]);
    return q;
}
static inline quad if_greater(quad a, quad b, quad then, quad otherwise)
{
    __typeof__(a > b) mask = a > b;
    return (quad)((mask & (__typeof__(mask))then) | (~mask & (__typeof__(mask))otherwise));
}
static inline quad larger(quad a, quad b)
{
    for (int k = 0; k < 4; k++)
        a[k] = a[k] > b[k] ? a[k] : b[k];
    return a;
}
static inline float lane(quad q, int k) { return q[k]; }
static inline float sum_of_four(quad q)
{
    quad halves = q + (quad){q[2], q[3], q[0], q[1]};
    return halves[0] + halves[1];
}
static inline float largest_of_four(quad q)
{
    quad halves = larger(q, (quad){q[2], q[3], q[0], q[1]});
    return halves[0] > halves[1] ? halves[0] : halves[1];
}
static inline quad early_lanes(quad a, quad b) { return (quad){a[0], b[0], a[1], b[1]}; }
static inline quad late_lanes(quad a, quad b) { return (quad){a[2], b[2], a[3], b[3]}; }
static inline quad four_sums(quad a, quad b, quad c, quad d)
{
    quad ab = early_lanes(a, b) + late_lanes(a, b), cd = early_lanes(c, d) + late_lanes(c, d);
    return (quad){ab[0], ab[1], cd[0], cd[1]} + (quad){ab[2], ab[3], cd[2], cd[3]};
}

#endif
