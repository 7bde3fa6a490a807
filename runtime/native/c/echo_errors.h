/* What one hop shows of the paths: the errors E that they left in the mics, beside the estimates Y.
 * The model is core/dsp/echo/errors.py.
 */
#ifndef FB_ECHO_ERRORS_H
#define FB_ECHO_ERRORS_H

#include "echo_hops.h"

typedef struct {
    fb_hops hops;
    fb_complex *spectra; /* E, as [mics][groups] */
    /* Means over the mics, each [groups]: */
    fb_complex *mean;                  /* E */
    fb_real *error, *estimate, *heard; /* |E|^2, |Y|^2 and |E + Y|^2 */
    fb_complex *cross;                 /* Y E* */
} fb_errors;

fb_errors fb_errors_layout(fb_arena *arena, const fb_hops *hops);

/* From a hop of each, as [mics][row]. */
void fb_errors_find(const fb_errors *errors, const float *left, const float *echo);

#endif
