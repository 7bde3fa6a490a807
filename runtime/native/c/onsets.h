/* Find the bins in which a sound is starting. The model is stages/onsets.py.
 *
 * The noise floor is by minimum statistics: Martin, "Noise power spectral density estimation based
 * on optimal smoothing and minimum statistics" (2001).
 */
#ifndef FB_ONSETS_H
#define FB_ONSETS_H

#include "bands.h"
#include "frame.h"

#define FB_FULL_VOTE 0.07F /* the share of the bins with which a frame counts in full */

typedef struct {
    fb_band band;              /* that is heard */
    fb_band voice;             /* within it, what the design's own source mostly fills */
    const fb_real *over_floor; /* [groups]: how far an onset stands over the noise floor */
} fb_onsets_tables;

/* Its spectra reach to the end of the band, and mean nothing outside it. */
typedef struct {
    const fb_onsets_tables *tables;
    fb_mask *is_onset;
    fb_real *recent, *floor;
    fb_real *minima; /* [groups][spans]: the lowest recent level in each of the latest spans */
    int frames;
} fb_onsets;

fb_onsets fb_onsets_layout(fb_arena *arena, const fb_onsets_tables *tables);
void fb_onsets_reset(fb_onsets *onsets);
/* A bin that `is_echo` may hold the device's own loudspeaker, so it has no onset. */
void fb_onsets_update(fb_onsets *onsets, const fb_real *level, const fb_mask *is_echo);
void fb_onsets_accept_as_noise(fb_onsets *onsets);
void fb_onsets_take_over(fb_onsets *onsets, const fb_onsets *old);

float fb_share_of(fb_band band, const fb_mask *is_voting);
/* How much a frame counts, from 0 to 1. */
float fb_vote_of(fb_band band, const fb_mask *is_onset);

#endif
