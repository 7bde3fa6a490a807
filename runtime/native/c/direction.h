/* Steered response power: how much of a sound passes the filter that is matched to a direction.
 * The model is core/dsp/direction.py, and native/filters.py lays the filters out.
 *
 * DiBiase, "A high-accuracy, low-latency technique for talker localization in reverberant
 * environments using microphone arrays" (2000).
 *
 * Each function works on one group of bins. `x` points at the first mic's, and the other mics'
 * follow `stride` apart, as in a frame.
 */
#ifndef FB_DIRECTION_H
#define FB_DIRECTION_H

#include "lanes.h"

/* |w^H x|^2, for the row w^H: [mics] */
FB_INLINE fb_real fb_steered_power(const fb_complex *row, const fb_complex *x, int mics,
                                   int stride) {
    fb_complex y = fb_cmul(*row, *x);
    for (int mic = 1; mic < mics; mic++) {
        x += stride;
        y = fb_cmac(y, row[mic], *x);
    }
    return fb_power(y);
}

/* |W x|^2, for an upper triangular W, row after row: [fb_triangle(mics)] */
FB_INLINE fb_real fb_whitened_power(const fb_complex *triangle, const fb_complex *x, int mics,
                                    int stride) {
    fb_real power = fb_steered_power(triangle, x, mics, stride);
    for (int length = mics - 1; length > 0; length--) {
        triangle += length + 1;
        x += stride;
        power = fb_add(power, fb_steered_power(triangle, x, length, stride));
    }
    return power;
}

#endif
