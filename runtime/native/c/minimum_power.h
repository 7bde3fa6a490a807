/* Filters over the present and past frames that leave the least weighted power. The model is
 * core/dsp/minimum_power.py.
 *
 * T. Nakatani, T. Yoshioka, K. Kinoshita, M. Miyoshi and B.-H. Juang, "Speech dereverberation based
 * on variance-normalized delayed linear prediction", 2010.
 * T. Nakatani and K. Kinoshita, "A unified convolutional beamformer for simultaneous denoising and
 * dereverberation", 2019.
 * H. Cox, R. Zeskind and M. Owen, "Robust adaptive beamforming", 1987.
 */
#ifndef FB_MINIMUM_POWER_H
#define FB_MINIMUM_POWER_H

#include "running.h"

/* The covariance of stacks, each divided by the variance of what should be kept of it. */
typedef struct {
    fb_running running;
    float memory;          /* in frames */
    float count;           /* of the frames so far, up to that */
    fb_real *typical;      /* [groups]: the mean logarithm of the output's power */
    fb_real *stack_powers; /* [groups]: the squared norm of the latest stack */
    float *heard;          /* [groups]: frames in the sum, less what has faded */
    fb_complex *matrix;    /* [triangle], to work in */
} fb_weighted;

/* Weights w on a stack, with w^H a = 1 for the talker. */
typedef struct {
    fb_weighted covariance;
    int blocked;             /* frames after the present one that pass nothing of the talker */
    const fb_complex *noise; /* the design's, [groups][triangle] */
    fb_real *loading;        /* [groups] */
    fb_complex *block;       /* [triangle of the mics], to work in */
} fb_distortionless;

fb_weighted fb_weighted_layout(fb_arena *arena, const fb_sizes *sizes, fb_stack stack,
                               float memory);
void fb_weighted_reset(fb_weighted *covariance, const fb_history *history);

/* Take in the latest stack. `power` is the output's, of which `share` is the talker's, or all for
 * NULL. Both are [groups]. */
void fb_weighted_add(fb_weighted *covariance, const fb_history *history, const fb_real *power,
                     const fb_real *share);

/* For a group whose turn it is: for each mic, the weights on the stack's past frames that best
 * predict its present one. */
void fb_prediction_weights(fb_complex *weights, fb_weighted *covariance, fb_history *history,
                           int group);

fb_distortionless fb_distortionless_layout(fb_arena *arena, const fb_sizes *sizes, fb_stack stack,
                                           int blocked, const fb_complex *noise, float memory);
void fb_distortionless_reset(fb_distortionless *filter, const fb_history *history);

/* For a group whose turn it is, with |w^H a|^2 / |w|^2 at least `floor`, or else the most. */
void fb_distortionless_weights(fb_complex *weights, fb_distortionless *filter, fb_history *history,
                               int group, const fb_complex *look, const fb_real *floor,
                               int is_stale);

#endif
