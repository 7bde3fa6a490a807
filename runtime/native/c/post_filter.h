/* A Wiener gain for each bin of a beam, from what the mics hear besides the talker.
 *
 * The model is stages/post_filter.py. It follows Simmer, Bitzer and Marro, "Post-filtering
 * techniques" (2001), with the oversubtraction of Berouti, Schwartz and Makhoul (ICASSP 1979).
 */
#ifndef FB_POST_FILTER_H
#define FB_POST_FILTER_H

#include "frame.h"

/* What tells one fixed beam's noise from its talker. */
typedef struct {
    int directions;
    const fb_complex *whitener; /* [groups][fb_triangle(mics)] */
    const fb_complex *filters;  /* [groups][1 + directions][mics]: the beam's, then the talkers' */
    const fb_real *beam_per_residual;
} fb_noise_estimator;

typedef struct {
    const fb_noise_estimator *estimators; /* [beams], or NULL after a beam that knows its noise */
    int speech_first, speech_end;         /* bins */
    float noise_step, beam_step;          /* of the running means */
    float least_oversubtraction, most_oversubtraction;
    float least_gain;
} fb_post_filter_tables;

extern const fb_stage fb_post_filter_stage;

#endif
