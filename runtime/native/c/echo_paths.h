/* The echo's path from each playback channel to each mic. The model is core/dsp/echo/paths.py.
 *
 * G. Enzner and P. Vary, "Frequency-domain adaptive Kalman filter for acoustic echo control in
 * hands-free telephones", Signal Processing 86, 2006.
 */
#ifndef FB_ECHO_PATHS_H
#define FB_ECHO_PATHS_H

#include "echo_doubt.h"

typedef struct {
    fb_hops hops;
    const int *turns;    /* [parts]: the hops between two trims; each divides the last */
    fb_complex *weights; /* [filters][mics][groups] */
    float *first_taps;   /* [channels][mics][hop]: the first partition */
    int *turn;
    fb_complex *echoes; /* scratch, [mics][groups] */
} fb_paths;

/* What a hop has to teach. */
typedef struct {
    const fb_errors *errors;
    const fb_doubt *doubt; /* that has weighed them */
    const fb_real *scale;  /* of the paths in each bin, or NULL for 1 */
} fb_lesson;

fb_paths fb_paths_layout(fb_arena *arena, const fb_hops *hops, const int *turns);

/* Learn any `lesson` of the last hop, and then find the `echo`, [mics][row], that all earlier hops
 * bring to the new one. Both are done in one pass, since the weights outgrow a fast cache. */
void fb_paths_advance(const fb_paths *paths, const fb_ring *played, const fb_lesson *lesson,
                      float *echo);

/* Add what the present hop itself brings to samples `from` to `to`. It follows a tile of zeros. */
void fb_paths_add_present(const fb_paths *paths, int channel, const float *present, int from,
                          int to, float *echo);

/* The mean of a filter over the mics. */
void fb_paths_mean(const fb_paths *paths, int filter, fb_complex *mean);

#endif
