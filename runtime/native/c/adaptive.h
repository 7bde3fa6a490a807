/* The beam that starts as its design, and goes on learning the talker's response and the noise. The
 * model is stages/adaptive.py.
 *
 * talker.c says which bins are the talker's, and what the talker's response is. minimum_power.c
 * passes that response and as little else as the WNG floor allows. dead_mics.c says which mics they
 * may use. Matrices hold their lower triangle, row after row.
 */
#ifndef FB_ADAPTIVE_H
#define FB_ADAPTIVE_H

#include "bands.h"
#include "frame.h"

/* What a design gives an adaptive beam. */
typedef struct {
    const fb_complex *weights;    /* [groups][mics] */
    const fb_complex *response;   /* [groups][mics]: the talker's, with an RMS over the mics of 1 */
    const fb_complex *covariance; /* [groups][triangle]: over all places where the talker may be */
    const fb_complex *gain;       /* [groups]: the design's, for that response */
    const fb_real *floor;         /* [groups]: on |w^H a|^2 / |w|^2, for that response */
} fb_adaptive_start;

/* One channel of the output. It serves one of its talkers at a time, with one noise. */
typedef struct {
    int talkers;
    const fb_adaptive_start *starts; /* [talkers] */
    const fb_complex *noise;         /* [groups][triangle] */
} fb_adaptive_channel;

typedef struct {
    const fb_adaptive_channel *channels;
    int frames;      /* that the weights span */
    const int *lags; /* [frames], in hops */
    int blocked;     /* how many of them, after the present one, pass nothing of the talker */
    fb_band speech;
    float memory; /* in hops */
} fb_adaptive_tables;

extern const fb_stage fb_adaptive_stage;

#endif
