/* A talker's response: the principal eigenvector of the bins in which its sound sets in, since they
 * hold the direct sound before the room has answered. The model is in core/dsp/talker.py. */
#ifndef FB_RESPONSE_H
#define FB_RESPONSE_H

#include "running.h"

/* What is learned of one talker's response. */
typedef struct {
    const fb_complex *expected; /* the design's for all the mics, [groups][mics] */
    fb_complex *learned;        /* [groups][mics], with an RMS over the mics of 1 */
    fb_complex *onset_sums;     /* [groups][triangle] */
    fb_real *rest_in_onsets;    /* [groups]: how much of those is not the talker */
} fb_response;

/* What learns the response of one talker at a time. */
typedef struct {
    fb_response *response;
    fb_running onsets;
    float kept;             /* from one frame to the next */
    fb_real *recent, *rest; /* [groups]: running powers of all sound, and of all but the talker */
    fb_complex *nearby;     /* [groups of a turn][mics]: the response about each bin */
    fb_complex *look, *found, *matrix; /* [mics], [mics] and [triangle], to work in */
} fb_learner;

fb_response fb_response_layout(fb_arena *arena, const fb_sizes *sizes, const fb_complex *expected);
void fb_response_reset(fb_response *response, const fb_history *history);

/* One group of what the design expects on the mics in use, with an RMS of 1. `level` gets the RMS
 * that it had there. */
void fb_expected_look(fb_complex *look, fb_real *level, const fb_response *response,
                      const fb_history *history, int group);

fb_learner fb_learner_layout(fb_arena *arena, const fb_sizes *sizes, float memory);
void fb_learner_reset(fb_learner *learner, const fb_history *history);
void fb_learner_listen_to(fb_learner *learner, const fb_history *history, fb_response *response);

/* Take in the latest frame: its `power` at a mic, its `mask`, and how much of that may teach of the
 * talker. All are [groups]. */
void fb_learner_hear(fb_learner *learner, const fb_history *history, const fb_real *power,
                     const fb_real *mask, const fb_real *own);

/* Once in each turn, before any of its groups learns. */
void fb_learner_look_nearby(fb_learner *learner, const fb_history *history);

/* For a group whose turn it is, given its mics' gains and the shape of the rest. */
void fb_learner_learn(fb_learner *learner, fb_history *history, int group, const fb_real *gains,
                      const fb_complex *rest);

/* The bins near those of a group lie in it and its two neighbours. */
#define FB_NEAR_BINS 8
#define FB_NEAR_GROUPS (1 + 2 * FB_NEAR_BINS / FB_LANES)

/* Beyond either end any group will do, since it is not counted. */
FB_INLINE int fb_near_group(int group, int which, int groups) {
    const int near = group - 1 + which;
    return near < 0 || near >= groups ? group : near;
}

/* The mean about each bin of a group, leaving out 0 Hz. `values` are those of the groups that
 * fb_near_group gives, and are spoilt. */
FB_INLINE fb_real fb_mean_nearby(fb_real *values, int group, int bins) {
    for (int i = 0; i < FB_NEAR_GROUPS; i++) {
        values[i] = fb_where(fb_within(group - 1 + i, 1, bins), values[i]);
    }
    fb_real sum = fb_zero();
    for (int shift = 0; shift <= 2 * FB_NEAR_BINS; shift++) {
        sum = fb_add(sum, fb_load(fb_bins(values) + shift));
    }
    const fb_real bin = fb_bin_numbers(group);
    const fb_real first = fb_max(fb_plus(bin, -FB_NEAR_BINS), fb_all(1));
    const fb_real end = fb_min(fb_plus(bin, FB_NEAR_BINS + 1), fb_all((float)bins));
    return fb_div(sum, fb_max(fb_sub(end, first), fb_all(1)));
}

#endif
