/* Cancel the device's own sound in each mic, with no delay, and tell the later stages what is left
 * of it. The model is stages/echo.py, and the work is done in echo_canceller.c.
 */
#ifndef FB_ECHO_H
#define FB_ECHO_H

#include "fft.h"
#include "frame.h"

typedef struct {
    int parts;             /* hops of each path */
    const float *expected; /* [parts]: their power in a usual room */
    const int *turns;      /* [parts]: the hops between two of their trims */
    const float *knees;    /* of the terms of the loudspeaker's curve */
    const fb_real *window; /* of two hops, for the search */
    fb_fft_tables fft;     /* of two hops */
    fb_fft_tables lags_fft;
} fb_echo_tables;

extern const fb_stage fb_echo_stage;

/* Why the audio so far has had no echo cancelled. */
typedef enum {
    FB_ECHO_FINE,
    FB_ECHO_SILENT,    /* the playback is */
    FB_ECHO_UNRELATED, /* it is not heard in the mics */
    FB_ECHO_LATE       /* it comes after its echo */
} fb_echo_fault;

/* From the stage's state. Any thread may ask. `late_samples` says how late, and may be NULL. */
fb_echo_fault fb_echo_problem(const void *state, float *late_samples);

#endif
