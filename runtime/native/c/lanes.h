/* Arithmetic on eight bins at once.
 *
 * Bins are the innermost dimension, in groups of FB_LANES, so a spectrum is fb_complex[groups].
 * Lanes beyond the last bin hold zeros. A group is laid out as eight floats on every compiler, and
 * needs no more than a float's alignment, so float[8 * n] may be read as fb_real[n].
 */
#ifndef FB_LANES_H
#define FB_LANES_H

#include <stdint.h>
#include <string.h>

#include "vectors.h"

#define FB_LANES 8
#define FB_PARTS (FB_LANES / FB_WIDTH)

typedef struct {
    fb_floats part[FB_PARTS];
} fb_real;

/* All bits set where true, and none where false. */
typedef struct {
    fb_ints part[FB_PARTS];
} fb_mask;

typedef struct {
    fb_real re, im;
} fb_complex;

/* The body of a function that returns `value` for each part `p`. */
#define FB_RETURN_PARTS(type, value)                                                               \
    type result;                                                                                   \
    FB_UNROLL for (int p = 0; p < FB_PARTS; p++) { result.part[p] = (value); }                     \
    return result

FB_INLINE int fb_groups(int bins) { return (bins + FB_LANES - 1) / FB_LANES; }

/* To and from single floats. */

FB_INLINE fb_real fb_all(float x) { FB_RETURN_PARTS(fb_real, FB_SPLAT(x)); }
FB_INLINE fb_real fb_zero(void) { return fb_all(0.0F); }
FB_INLINE fb_real fb_load(const float *from) {
    FB_RETURN_PARTS(fb_real, ((const fb_floats *)from)[p]);
}
FB_INLINE void fb_store(float *to, fb_real a) {
    FB_UNROLL for (int p = 0; p < FB_PARTS; p++) { ((fb_floats *)to)[p] = a.part[p]; }
}
FB_INLINE float fb_lane(fb_real a, int lane) {
    return FB_ELEMENT(a.part[lane / FB_WIDTH], lane % FB_WIDTH);
}
/* Groups in a row, as one float for each bin. */
FB_INLINE float *fb_bins(fb_real *groups) { return (float *)groups; }

/* Real arithmetic. */

FB_INLINE fb_real fb_add(fb_real a, fb_real b) { FB_RETURN_PARTS(fb_real, a.part[p] + b.part[p]); }
FB_INLINE fb_real fb_sub(fb_real a, fb_real b) { FB_RETURN_PARTS(fb_real, a.part[p] - b.part[p]); }
FB_INLINE fb_real fb_mul(fb_real a, fb_real b) { FB_RETURN_PARTS(fb_real, a.part[p] * b.part[p]); }
FB_INLINE fb_real fb_div(fb_real a, fb_real b) { FB_RETURN_PARTS(fb_real, a.part[p] / b.part[p]); }
FB_INLINE fb_real fb_neg(fb_real a) { FB_RETURN_PARTS(fb_real, -a.part[p]); }
FB_INLINE fb_real fb_scale(fb_real a, float k) { return fb_mul(a, fb_all(k)); }
FB_INLINE fb_real fb_plus(fb_real a, float k) { return fb_add(a, fb_all(k)); }
/* sum + a b, and sum - a b */
FB_INLINE fb_real fb_mac(fb_real sum, fb_real a, fb_real b) { return fb_add(sum, fb_mul(a, b)); }
FB_INLINE fb_real fb_msub(fb_real sum, fb_real a, fb_real b) { return fb_sub(sum, fb_mul(a, b)); }
/* One step of a running mean. */
FB_INLINE fb_real fb_toward(fb_real mean, fb_real goal, float step) {
    return fb_mac(mean, fb_sub(goal, mean), fb_all(step));
}

/* Comparisons and choices. */

FB_INLINE fb_mask fb_less(fb_real a, fb_real b) {
    FB_RETURN_PARTS(fb_mask, FB_LESS(a.part[p], b.part[p]));
}
FB_INLINE fb_mask fb_greater(fb_real a, fb_real b) { return fb_less(b, a); }
FB_INLINE fb_mask fb_equal(fb_real a, fb_real b) { /* or either is a NaN */
    FB_RETURN_PARTS(fb_mask, ~(FB_LESS(a.part[p], b.part[p]) | FB_LESS(b.part[p], a.part[p])));
}
FB_INLINE fb_mask fb_and(fb_mask a, fb_mask b) { FB_RETURN_PARTS(fb_mask, a.part[p] & b.part[p]); }
FB_INLINE fb_mask fb_or(fb_mask a, fb_mask b) { FB_RETURN_PARTS(fb_mask, a.part[p] | b.part[p]); }
FB_INLINE fb_mask fb_not(fb_mask a) { FB_RETURN_PARTS(fb_mask, ~a.part[p]); }
FB_INLINE fb_mask fb_mask_all(int is_true) { return fb_less(fb_zero(), fb_all(is_true ? 1 : 0)); }

FB_INLINE fb_real fb_select(fb_mask where, fb_real a, fb_real otherwise) {
    FB_RETURN_PARTS(fb_real, fb_from_bits((where.part[p] & fb_bits(a.part[p])) |
                                          (~where.part[p] & fb_bits(otherwise.part[p]))));
}
/* a where true, and else 0 */
FB_INLINE fb_real fb_where(fb_mask where, fb_real a) { return fb_select(where, a, fb_zero()); }
/* Both give b where a is a NaN. */
FB_INLINE fb_real fb_min(fb_real a, fb_real b) { return fb_select(fb_less(a, b), a, b); }
FB_INLINE fb_real fb_max(fb_real a, fb_real b) { return fb_select(fb_less(b, a), a, b); }
FB_INLINE fb_real fb_clip(fb_real a, float least, float most) {
    return fb_min(fb_max(a, fb_all(least)), fb_all(most));
}
FB_INLINE fb_real fb_abs(fb_real a) {
    FB_RETURN_PARTS(fb_real, fb_from_bits(fb_bits(a.part[p]) & INT32_MAX));
}

/* The number of each bin in a group, and those of them from `first` up to but without `end`. */
FB_INLINE fb_real fb_bin_numbers(int group) {
    static const float lanes[FB_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    return fb_plus(fb_load(lanes), (float)(group * FB_LANES));
}
FB_INLINE fb_mask fb_within(int group, int first, int end) {
    const fb_real bin = fb_bin_numbers(group);
    return fb_and(fb_less(fb_all((float)(first - 1)), bin), fb_less(bin, fb_all((float)end)));
}

/* Across the lanes. These are slow: gather in an fb_real over the groups, and call them once. */

FB_INLINE float fb_sum(fb_real a) {
    return ((fb_lane(a, 0) + fb_lane(a, 4)) + (fb_lane(a, 1) + fb_lane(a, 5))) +
           ((fb_lane(a, 2) + fb_lane(a, 6)) + (fb_lane(a, 3) + fb_lane(a, 7)));
}
FB_INLINE float fb_largest(fb_real a) {
    float most = fb_lane(a, 0);
    for (int lane = 1; lane < FB_LANES; lane++) {
        most = fb_lane(a, lane) > most ? fb_lane(a, lane) : most;
    }
    return most;
}
FB_INLINE int fb_count(fb_mask a) { return (int)fb_sum(fb_where(a, fb_all(1))); }
FB_INLINE int fb_any(fb_mask a) { return fb_count(a) > 0; }

/* Roots, logarithms and powers, to 2 parts in 10^7. Those of libm would take a lane at a time. */

#define FB_MANTISSA_BITS 23
#define FB_LN_2 0.69314718F

/* 1 / sqrt(a) for a > 0, by Newton's method from a guess made on the bits. It is finite at 0. */
FB_INLINE fb_real fb_rsqrt(fb_real a) {
    FB_UNROLL for (int p = 0; p < FB_PARTS; p++) {
        const fb_floats x = a.part[p];
        fb_floats y = fb_from_bits(0x5F375A86 - ((fb_bits(x) & INT32_MAX) >> 1));
        y = y * (1.5F - 0.5F * (x * y) * y);
        y = y * (1.5F - 0.5F * (x * y) * y);
        a.part[p] = y + y * (0.5F - 0.5F * (x * y) * y);
    }
    return a;
}
FB_INLINE fb_real fb_sqrt(fb_real a) { return fb_mul(a, fb_rsqrt(a)); }

/* With a = m 2^e and m within a factor sqrt(2) of 1, ln a = e ln 2 + 2 atanh((m - 1) / (m + 1)).
 * At 0 it gives -88. */
FB_INLINE fb_real fb_log(fb_real a) {
    const int32_t root_half = 0x3F3504F3;
    FB_UNROLL for (int p = 0; p < FB_PARTS; p++) {
        const fb_ints over = (fb_bits(a.part[p]) & INT32_MAX) - root_half;
        const fb_floats m = fb_from_bits((over & ((1 << FB_MANTISSA_BITS) - 1)) + root_half);
        const fb_floats s = (m - 1.0F) / (m + 1.0F);
        const fb_floats z = s * s;
        const fb_floats series = 2.0F + z * (2.0F / 3 + z * (2.0F / 5 + z * (2.0F / 7)));
        a.part[p] = FB_TO_FLOATS(over >> FB_MANTISSA_BITS) * FB_LN_2 + s * series;
    }
    return a;
}

/* With a = n ln 2 + r, e^a = 2^n e^r. It stays from e^-87 to e^88, so is never 0 or infinite. */
FB_INLINE fb_real fb_exp(fb_real a) {
    a = fb_clip(a, -87, 88);
    FB_UNROLL for (int p = 0; p < FB_PARTS; p++) {
        const fb_ints biased = FB_TO_INTS(a.part[p] * (1 / FB_LN_2) + 127.5F);
        const fb_floats n = FB_TO_FLOATS(biased - 127);
        const fb_floats r = a.part[p] - n * 0.693359375F + n * 2.12194440e-4F; /* ln 2, in two */
        const fb_floats tail = 1.0F / 6 + r * (1.0F / 24 + r * (1.0F / 120 + r * (1.0F / 720)));
        const fb_floats series = 1.0F + r * (1.0F + r * (0.5F + r * tail));
        a.part[p] = series * fb_from_bits(biased << FB_MANTISSA_BITS);
    }
    return a;
}

/* Complex arithmetic. In each "_conj", the second factor is conjugated. */

FB_INLINE fb_complex fb_complex_of(fb_real re, fb_real im) {
    const fb_complex z = {re, im};
    return z;
}
FB_INLINE fb_complex fb_czero(void) { return fb_complex_of(fb_zero(), fb_zero()); }
FB_INLINE fb_complex fb_conj(fb_complex a) { return fb_complex_of(a.re, fb_neg(a.im)); }
FB_INLINE fb_complex fb_cadd(fb_complex a, fb_complex b) {
    return fb_complex_of(fb_add(a.re, b.re), fb_add(a.im, b.im));
}
FB_INLINE fb_complex fb_csub(fb_complex a, fb_complex b) {
    return fb_complex_of(fb_sub(a.re, b.re), fb_sub(a.im, b.im));
}
FB_INLINE fb_complex fb_cscale(fb_complex a, fb_real k) {
    return fb_complex_of(fb_mul(a.re, k), fb_mul(a.im, k));
}
FB_INLINE fb_complex fb_cselect(fb_mask where, fb_complex a, fb_complex otherwise) {
    return fb_complex_of(fb_select(where, a.re, otherwise.re),
                         fb_select(where, a.im, otherwise.im));
}
/* Re(a b*), and |a|^2 */
FB_INLINE fb_real fb_dot(fb_complex a, fb_complex b) {
    return fb_mac(fb_mul(a.re, b.re), a.im, b.im);
}
FB_INLINE fb_real fb_power(fb_complex a) { return fb_dot(a, a); }

/* a b, and a b* */
FB_INLINE fb_complex fb_cmul(fb_complex a, fb_complex b) {
    return fb_complex_of(fb_msub(fb_mul(a.re, b.re), a.im, b.im),
                         fb_mac(fb_mul(a.im, b.re), a.re, b.im));
}
FB_INLINE fb_complex fb_cmul_conj(fb_complex a, fb_complex b) {
    return fb_complex_of(fb_dot(a, b), fb_msub(fb_mul(a.im, b.re), a.re, b.im));
}
/* sum + a b, and sum + a b* */
FB_INLINE fb_complex fb_cmac(fb_complex sum, fb_complex a, fb_complex b) {
    return fb_complex_of(fb_msub(fb_mac(sum.re, a.re, b.re), a.im, b.im),
                         fb_mac(fb_mac(sum.im, a.im, b.re), a.re, b.im));
}
FB_INLINE fb_complex fb_cmac_conj(fb_complex sum, fb_complex a, fb_complex b) {
    return fb_complex_of(fb_mac(fb_mac(sum.re, a.re, b.re), a.im, b.im),
                         fb_msub(fb_mac(sum.im, a.im, b.re), a.re, b.im));
}
/* sum - a b, and sum - a b* */
FB_INLINE fb_complex fb_cmsub(fb_complex sum, fb_complex a, fb_complex b) {
    return fb_complex_of(fb_mac(fb_msub(sum.re, a.re, b.re), a.im, b.im),
                         fb_msub(fb_msub(sum.im, a.im, b.re), a.re, b.im));
}
FB_INLINE fb_complex fb_cmsub_conj(fb_complex sum, fb_complex a, fb_complex b) {
    return fb_complex_of(fb_msub(fb_msub(sum.re, a.re, b.re), a.im, b.im),
                         fb_mac(fb_msub(sum.im, a.im, b.re), a.re, b.im));
}

/* The entries of a triangle of `i` rows, and so where row `i` of a lower one starts. */
FB_INLINE int fb_triangle(int i) { return i * (i + 1) / 2; }

#endif
