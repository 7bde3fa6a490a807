/* Find the samples in which a mic says nothing of its echo: it was clipped, or gave no sound. The
 * model is core/dsp/echo/lost.py.
 */
#ifndef FB_ECHO_LOST_H
#define FB_ECHO_LOST_H

#include "echo_hops.h"

/* The furthest that a mic has gone, in this span of hops and in the last. */
typedef struct {
    float top, bottom, last_top, last_bottom;
} fb_rails;

typedef struct {
    fb_hops hops;
    fb_rails *rails; /* [mics] */
    float *sound;    /* [1 + row]: the sum of the mics' sizes, from the sample before the hop on */
    int *into_span;
} fb_lost;

fb_lost fb_lost_layout(fb_arena *arena, const fb_hops *hops);

/* Take in samples `from` to `to` of the mics, which are [mics][row]. */
void fb_lost_hear(const fb_lost *lost, const float *mics, int from, int to);

/* For a group of samples that were taken in, from `first` on. */
FB_INLINE fb_mask fb_is_lost(const fb_lost *lost, int mic, int first, fb_real heard, fb_real echo) {
    const fb_rails rails = lost->rails[mic];
    const fb_real top = fb_max(fb_all(rails.top), fb_all(rails.last_top));
    const fb_real bottom = fb_min(fb_all(rails.bottom), fb_all(rails.last_bottom));
    const fb_mask is_over = fb_and(fb_equal(heard, top), fb_greater(echo, heard));
    const fb_mask is_under = fb_and(fb_equal(heard, bottom), fb_less(echo, heard));
    const fb_real sound = fb_add(fb_load(&lost->sound[first]), fb_load(&lost->sound[first + 1]));
    return fb_or(fb_or(is_over, is_under), fb_equal(sound, fb_zero()));
}

void fb_lost_end_hop(const fb_lost *lost, const float *mics);

#endif
