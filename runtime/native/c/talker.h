/* Learn a talker's response from a stream in which other sounds come and go: masks.c says which
 * bins are the talker's, and response.c learns from those. The model is core/dsp/talker.py.
 *
 * Of several talkers one is listened to at a time. Each keeps only what it has heard, and all that
 * follows from that is worked out again when it comes back.
 */
#ifndef FB_TALKER_H
#define FB_TALKER_H

#include "masks.h"
#include "response.h"

typedef struct {
    const fb_complex *covariance; /* expected for all the mics, [groups][triangle] */
    fb_complex *heard;            /* [groups][triangle] */
    fb_response response;
} fb_talker;

typedef struct {
    const fb_complex *noise; /* expected for all the mics, [groups][triangle] */
    fb_band speech;
    float kept; /* from one frame to the next */
    fb_sound_class talker, rest;
    fb_learner learner;
    float lead; /* of the learned rest over the design's, in log-likelihood */

    /* Each is [groups][mics]. */
    fb_real *nominal;    /* the level of z that the design expects */
    fb_real *levels;     /* how loud each mic has been, over that */
    fb_real *gains;      /* those, smoothed and with an RMS of 1 */
    fb_complex *matched; /* picks the talker out of the whitened rest */

    fb_real *log_gains; /* [groups]: summed over the mics */

    /* Of the latest frame, each [groups]. */
    fb_real *mask;
    fb_real *residual; /* the whitened power that the response leaves over */
    fb_real *power, *odds, *own, *leads;
    fb_real *talker_distances, *rest_distances;
    fb_mask *is_stray;
    fb_real *latest_levels; /* [groups][mics] */

    fb_complex *z, *nominal_z, *whitened; /* [mics], to work in */
} fb_estimator;

fb_talker fb_talker_layout(fb_arena *arena, const fb_sizes *sizes, const fb_complex *response,
                           const fb_complex *covariance);
void fb_talker_reset(fb_talker *talker, const fb_history *history);

/* `speech` is the bins where speech is strong, and `memory` is in frames. */
fb_estimator fb_estimator_layout(fb_arena *arena, const fb_sizes *sizes, const fb_complex *noise,
                                 fb_band speech, float memory);

/* It must then be given a talker to listen to. */
void fb_estimator_reset(fb_estimator *estimator, const fb_history *history);
void fb_estimator_listen_to(fb_estimator *estimator, const fb_history *history, fb_talker *talker);

/* The stream has a gap here. */
void fb_estimator_break_off(fb_estimator *estimator, const fb_history *history);

/* Find the latest frame's `mask` and `residual`. A bin that is suspect teaches nothing of the
 * talker, however well it fits. */
void fb_estimator_hear(fb_estimator *estimator, const fb_history *history,
                       const fb_mask *is_suspect);

/* Bring the groups whose turn it is up to date with what has been heard. */
void fb_estimator_learn(fb_estimator *estimator, fb_history *history);

/* Whether what was learned of the rest now explains it worse than the design does. */
FB_INLINE int fb_has_noise_changed(const fb_estimator *estimator) { return estimator->lead < 0; }

#endif
