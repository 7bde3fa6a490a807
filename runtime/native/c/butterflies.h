/* The DFTs of 2, 3, 4, 5 and 8 points, in place, and in all lanes at once. */
#ifndef FB_BUTTERFLIES_H
#define FB_BUTTERFLIES_H

#include "lanes.h"

#define FB_MOST_RADIX 8

/* a + b and a - b. */
FB_INLINE void fb_cross(fb_complex a, fb_complex b, fb_complex *sum, fb_complex *difference) {
    *sum = fb_cadd(a, b);
    *difference = fb_csub(a, b);
}

/* a - jb and a + jb. */
FB_INLINE void fb_cross_j(fb_complex a, fb_complex b, fb_complex *minus, fb_complex *plus) {
    *minus = fb_complex_of(fb_add(a.re, b.im), fb_sub(a.im, b.re));
    *plus = fb_complex_of(fb_sub(a.re, b.im), fb_add(a.im, b.re));
}

FB_INLINE fb_complex fb_weighed(float weight, fb_complex a) { return fb_cscale(a, fb_all(weight)); }

FB_INLINE void fb_dft3(fb_complex x[3]) {
    const float sin120 = 0.866025404F;
    fb_complex even, odd;
    fb_cross(x[1], x[2], &even, &odd);
    fb_cross_j(fb_csub(x[0], fb_weighed(0.5F, even)), fb_weighed(sin120, odd), &x[1], &x[2]);
    x[0] = fb_cadd(x[0], even);
}

FB_INLINE void fb_dft4(fb_complex x[4]) {
    fb_complex sum02, difference02, sum13, difference13;
    fb_cross(x[0], x[2], &sum02, &difference02);
    fb_cross(x[1], x[3], &sum13, &difference13);
    fb_cross(sum02, sum13, &x[0], &x[2]);
    fb_cross_j(difference02, difference13, &x[1], &x[3]);
}

FB_INLINE void fb_dft5(fb_complex x[5]) {
    const float cos72 = 0.309016994F, cos144 = -0.809016994F;
    const float sin72 = 0.951056516F, sin144 = 0.587785252F;
    fb_complex even1, odd1, even2, odd2;
    fb_cross(x[1], x[4], &even1, &odd1);
    fb_cross(x[2], x[3], &even2, &odd2);
    fb_cross_j(fb_cadd(fb_cadd(x[0], fb_weighed(cos72, even1)), fb_weighed(cos144, even2)),
               fb_cadd(fb_weighed(sin72, odd1), fb_weighed(sin144, odd2)), &x[1], &x[4]);
    fb_cross_j(fb_cadd(fb_cadd(x[0], fb_weighed(cos144, even1)), fb_weighed(cos72, even2)),
               fb_csub(fb_weighed(sin144, odd1), fb_weighed(sin72, odd2)), &x[2], &x[3]);
    x[0] = fb_cadd(x[0], fb_cadd(even1, even2));
}

/* Times exp(-j 45 degrees). */
FB_INLINE fb_complex fb_eighth_turn(fb_complex a) {
    const float cos45 = 0.707106781F;
    return fb_weighed(cos45, fb_complex_of(fb_add(a.re, a.im), fb_sub(a.im, a.re)));
}

FB_INLINE void fb_dft8(fb_complex x[8]) {
    fb_complex even[4] = {x[0], x[2], x[4], x[6]}, odd[4] = {x[1], x[3], x[5], x[7]};
    fb_dft4(even);
    fb_dft4(odd);
    fb_cross(even[0], odd[0], &x[0], &x[4]);
    fb_cross(even[1], fb_eighth_turn(odd[1]), &x[1], &x[5]);
    fb_cross_j(even[2], odd[2], &x[2], &x[6]);
    fb_cross_j(even[3], fb_eighth_turn(odd[3]), &x[3], &x[7]);
}

FB_INLINE void fb_dft(int radix, fb_complex *x) {
    switch (radix) {
    case 2:
        fb_cross(x[0], x[1], &x[0], &x[1]);
        break;
    case 3:
        fb_dft3(x);
        break;
    case 4:
        fb_dft4(x);
        break;
    case 5:
        fb_dft5(x);
        break;
    default:
        fb_dft8(x);
        break;
    }
}

#endif
