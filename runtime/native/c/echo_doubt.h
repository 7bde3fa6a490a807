/* The doubt P about the paths, which all mics share, and the Kalman gains G that follow from it.
 * The model is core/dsp/echo/doubt.py.
 */
#ifndef FB_ECHO_DOUBT_H
#define FB_ECHO_DOUBT_H

#include "echo_errors.h"

#define FB_DOUBT_STEP 1.7F

typedef struct {
    fb_hops hops;
    const float *expected; /* [parts] */
    fb_real *values;       /* [filters][groups] */
    fb_complex *trend;     /* [filters][groups] */
    /* Each [groups]: */
    fb_real *error, *error_level, *heard_level, *played_level;
    fb_real *missed, *per_noise, *warranted; /* from fb_doubt_weigh; the second is 1 / noise */
    fb_complex *weighed;                     /* and the mean error over the noise */
    fb_real *least, *most, *played, *spread; /* scratch; the last has one more at each end */
} fb_doubt;

fb_doubt fb_doubt_layout(fb_arena *arena, const fb_hops *hops, const float *expected);

/* What a filter is fed, from frames of [channels][groups]. */
FB_INLINE const fb_complex *fb_input_of(const fb_hops *hops, const fb_ring *played, int filter) {
    return &fb_ring_at(played, filter / hops->channels)[filter % hops->channels * hops->groups];
}

/* A share `unlearned` of the errors is known to be echo. */
void fb_doubt_weigh(const fb_doubt *doubt, const fb_ring *played, const fb_errors *errors,
                    float unlearned);

/* The conjugate gains of a filter that was fed `x`, for the errors that were weighed. Its doubt
 * then falls by what they teach. */
void fb_doubt_gains(const fb_doubt *doubt, int filter, const fb_complex *x, fb_complex *gains);

/* Let a filter's doubt grow, for so many hops, with its `weights`: [mics][groups]. */
void fb_doubt_wander(const fb_doubt *doubt, int filter, const fb_complex *weights, int hops);

/* The share of the errors that were weighed which goes into the paths, for a group of bins. */
FB_INLINE fb_real fb_doubt_learned(const fb_doubt *doubt, int group) {
    return fb_scale(fb_mul(doubt->missed[group], doubt->per_noise[group]), FB_DOUBT_STEP / 2);
}

#endif
