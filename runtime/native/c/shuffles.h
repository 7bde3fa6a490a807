/* Moving floats between lanes. */
#ifndef FB_SHUFFLES_H
#define FB_SHUFFLES_H

#include "lanes.h"

#if FB_WIDTH > 1

#ifdef __clang__
#define FB_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define FB_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (fb_ints){__VA_ARGS__})
#endif

/* Two moves that every vector unit has.
 *
 * FB_PICK: in each half, lanes i, j, k and l of those that a (0 to 3) and b (4 to 7) have there.
 * FB_JOIN: half i of a, and then half j of b. */
#if FB_WIDTH == 8
#define FB_IN_HALF(half, i) (4 * (half) + (i) + (i) / 4 * 4)
#define FB_FOUR(half, i, j, k, l)                                                                  \
    FB_IN_HALF(half, i), FB_IN_HALF(half, j), FB_IN_HALF(half, k), FB_IN_HALF(half, l)
#define FB_WHOLE(a, b, ...) ((fb_real){{FB_SHUFFLE((a).part[0], (b).part[0], __VA_ARGS__)}})
#define FB_PICK(a, b, ...) FB_WHOLE(a, b, FB_FOUR(0, __VA_ARGS__), FB_FOUR(1, __VA_ARGS__))
#define FB_JOIN(a, i, b, j) FB_WHOLE(a, b, FB_FOUR(i, 0, 1, 2, 3), FB_FOUR(j, 4, 5, 6, 7))
#else
#define FB_HALF(half, a, b, ...) FB_SHUFFLE((a).part[half], (b).part[half], __VA_ARGS__)
#define FB_PICK(...) ((fb_real){{FB_HALF(0, __VA_ARGS__), FB_HALF(1, __VA_ARGS__)}})
#define FB_JOIN(a, i, b, j) ((fb_real){{(a).part[i], (b).part[j]}})
#endif

/* Lane j of row i changes places with lane i of row j. */
FB_INLINE void fb_transpose(fb_real rows[FB_LANES]) {
    fb_real quarters[FB_LANES];
    FB_UNROLL for (int i = 0; i < FB_LANES; i += 4) {
        const fb_real low01 = FB_PICK(rows[i], rows[i + 1], 0, 4, 1, 5);
        const fb_real high01 = FB_PICK(rows[i], rows[i + 1], 2, 6, 3, 7);
        const fb_real low23 = FB_PICK(rows[i + 2], rows[i + 3], 0, 4, 1, 5);
        const fb_real high23 = FB_PICK(rows[i + 2], rows[i + 3], 2, 6, 3, 7);
        quarters[i] = FB_PICK(low01, low23, 0, 1, 4, 5);
        quarters[i + 1] = FB_PICK(low01, low23, 2, 3, 6, 7);
        quarters[i + 2] = FB_PICK(high01, high23, 0, 1, 4, 5);
        quarters[i + 3] = FB_PICK(high01, high23, 2, 3, 6, 7);
    }
    FB_UNROLL for (int i = 0; i < 4; i++) {
        rows[i] = FB_JOIN(quarters[i], 0, quarters[i + 4], 0);
        rows[i + 4] = FB_JOIN(quarters[i], 1, quarters[i + 4], 1);
    }
}

/* Lane 0 of `next`, and then lanes 7 down to 1 of `group`. */
FB_INLINE fb_real fb_backwards(fb_real next, fb_real group) {
    const fb_real firsts = FB_JOIN(next, 0, group, 1);
    const fb_real others = FB_JOIN(group, 1, group, 0);
    return FB_PICK(firsts, others, 0, 7, 6, 5);
}

/* From and to 16 floats that are real and imaginary parts in turn. */
FB_INLINE fb_complex fb_load_pairs(const float *pairs) {
    const fb_real a = fb_load(pairs);
    const fb_real b = fb_load(pairs + FB_LANES);
    const fb_real low = FB_JOIN(a, 0, b, 0);
    const fb_real high = FB_JOIN(a, 1, b, 1);
    return fb_complex_of(FB_PICK(low, high, 0, 2, 4, 6), FB_PICK(low, high, 1, 3, 5, 7));
}
FB_INLINE void fb_store_pairs(float *pairs, fb_complex z) {
    const fb_real low = FB_PICK(z.re, z.im, 0, 4, 1, 5);
    const fb_real high = FB_PICK(z.re, z.im, 2, 6, 3, 7);
    fb_store(pairs, FB_JOIN(low, 0, high, 0));
    fb_store(pairs + FB_LANES, FB_JOIN(low, 1, high, 1));
}

#else /* the same, a float at a time */

FB_INLINE void fb_transpose(fb_real rows[FB_LANES]) {
    for (int i = 0; i < FB_LANES; i++) {
        for (int j = 0; j < i; j++) {
            const float below = rows[i].part[j];
            rows[i].part[j] = rows[j].part[i];
            rows[j].part[i] = below;
        }
    }
}

FB_INLINE fb_real fb_backwards(fb_real next, fb_real group) {
    FB_RETURN_PARTS(fb_real, p ? group.part[FB_LANES - p] : next.part[0]);
}

FB_INLINE fb_real fb_every_other(const float *from) { FB_RETURN_PARTS(fb_real, from[2 * p]); }
FB_INLINE fb_complex fb_load_pairs(const float *pairs) {
    return fb_complex_of(fb_every_other(pairs), fb_every_other(pairs + 1));
}
FB_INLINE void fb_store_pairs(float *pairs, fb_complex z) {
    for (int lane = 0; lane < FB_LANES; lane++) {
        *pairs++ = z.re.part[lane];
        *pairs++ = z.im.part[lane];
    }
}

#endif

#endif
