/* Subtract the echo sample by sample, with no delay, and learn it once a hop. The model is
 * core/dsp/echo/canceller.py, and each part's model says what its constants mean.
 *
 * All that earlier hops bring to a hop is found at its start, from spectra. What the hop brings to
 * itself is a direct convolution, so a small block costs only its share, and no split into blocks
 * changes a sample.
 */
#ifndef FB_ECHO_CANCELLER_H
#define FB_ECHO_CANCELLER_H

#include "echo_drift.h"
#include "echo_lost.h"
#include "echo_search.h"
#include "echo_source.h"
#include "echo_trust.h"

typedef struct {
    unsigned char *start;
    size_t bytes;
} fb_memory;

/* With the paths, their doubt and the loudspeaker, all that is learned for one bulk delay. */
typedef struct {
    fb_delay delay;
    fb_drift drift;
    fb_trust trust;
    int hops;
} fb_echo_model;

typedef struct {
    int filled, lost; /* samples of the present hop, the second over all mics */
    int was_useful;   /* in the hop before, so the subtraction fades from that */
    int has_learned;  /* from the last hop, so that `errors` are its */
} fb_echo_progress;

typedef struct {
    fb_hops hops;
    fb_memory everything, learned;
    fb_echo_progress *progress;
    fb_echo_model *model;
    fb_paths paths;
    fb_doubt doubt;
    fb_loudspeaker speaker;
    fb_search *search;
    fb_lags lags;
    fb_lost lost;
    fb_errors errors;
    fb_source source;
    float *mics, *echo, *left; /* [mics][row] */
    float *offsets;            /* [mics]: their DC */
    float *streams;            /* scratch, [signals + channels][row] */
    fb_real *scale;            /* scratch, [groups] */
} fb_canceller;

fb_canceller fb_canceller_layout(fb_arena *arena, const fb_echo_tables *tables,
                                 const fb_sizes *sizes);
void fb_canceller_reset(const fb_canceller *canceller);

/* In place, on `count` samples of rows that lie a hop apart: the mics, then the playback. */
void fb_canceller_cancel(const fb_canceller *canceller, float *audio, int count);

/* Whether an echo may be sounding, of which there has not yet been time to learn. */
int fb_canceller_is_blind(const fb_canceller *canceller);

#endif
