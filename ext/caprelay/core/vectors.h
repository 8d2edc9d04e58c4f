/* Vectors of 16 bytes, which the compiler turns into SSE2 or NEON, and into plain arithmetic where it has neither.
 * Each lane is rounded as a scalar would be, so every processor gives the same result. */
#ifndef CAPRELAY_VECTORS_H
#define CAPRELAY_VECTORS_H

/* Either may lie wherever its scalars may. */
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
typedef float quad __attribute__((vector_size(16), aligned(4), may_alias));

static inline pair pair_of(double first, double second) { return (pair){first, second}; }
static inline pair twice(double x) { return (pair){x, x}; }
static inline double lane_0(pair p) { return p[0]; }
static inline double lane_1(pair p) { return p[1]; }
static inline double sum_of_two(pair p) { return p[0] + p[1]; }
static inline pair firsts(pair a, pair b) { return (pair){a[0], b[0]}; }
static inline pair seconds(pair a, pair b) { return (pair){a[1], b[1]}; }
static inline pair positive_part(pair p) { return (pair)((__typeof__(p > 0))p & (p > 0)); }
static inline pair square_root(pair p) { return (pair){__builtin_sqrt(p[0]), __builtin_sqrt(p[1])}; }

static inline quad quad_of(pair a, pair b) { return (quad){a[0], a[1], b[0], b[1]}; }
static inline quad floats(float a, float b, float c, float d) { return (quad){a, b, c, d}; }
static inline quad four_times(float x) { return (quad){x, x, x, x}; }
static inline quad if_greater(quad a, quad b, quad then, quad otherwise)
{
    __typeof__(a > b) mask = a > b;
    return (quad)((mask & (__typeof__(mask))then) | (~mask & (__typeof__(mask))otherwise));
}
static inline float lane(quad q, int k) { return q[k]; }
static inline float sum_of_four(quad q)
{
    quad halves = q + (quad){q[2], q[3], q[0], q[1]};
    return halves[0] + halves[1];
}

#endif
