/* The playback as it reaches the room: bent by the loudspeaker, and late by the bulk delay.
 * The model is core/dsp/echo/playback.py.
 */
#ifndef FB_ECHO_PLAYBACK_H
#define FB_ECHO_PLAYBACK_H

#include "echo_hops.h"

/* A delay is interpolated from so many samples on each side. A shorter one must be whole. */
#define FB_LEAST_REACH 8
#define FB_MOST_REACH 48

typedef struct {
    double samples;
    int whole, taps;
    float kernel[2 * FB_MOST_REACH];
} fb_delay;

void fb_delay_set(fb_delay *delay, double samples);

/* From the start of a hop, back to the first sample from which that hop is made when delayed. */
FB_INLINE const float *fb_delay_span(const fb_delay *delay, const float *hop) {
    return hop - delay->whole - (delay->taps - 1);
}

/* Samples `from` to `to` of the delayed hop, and up to a tile of no meaning after them. */
void fb_delay_interpolate(const fb_delay *delay, const float *span, int from, int to, float *out);

#endif
