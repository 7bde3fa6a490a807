/* How well each direction fits the bins that vote. The model is stages/votes.py.
 *
 * Few bins vote, and there are many directions. So here, for once, the lanes hold directions.
 */
#ifndef FB_VOTES_H
#define FB_VOTES_H

#include "bands.h"
#include "frame.h"

typedef struct {
    fb_band band;
    int directions;
    const fb_complex *triangles; /* [the band's groups][fb_triangle(mics)]: the whitener */
    /* [the band's bins][groups of directions][mics][FB_LANES]: the matched filters. They are most
     * of a chain's tables, so each weight is two whole numbers of 16 bits, in units of `step`. The
     * upper half is its real part, and the lower its imaginary part plus 2^15. */
    const int32_t *packed_filters;
    float step;
} fb_votes_tables;

typedef struct {
    const fb_votes_tables *tables;
    fb_real *level; /* [groups]: the whitened power, which is never 0 within the band */
    fb_real *fits;  /* [groups of directions] */
    fb_complex *x;  /* [mics]: one bin, in every lane */
} fb_votes;

fb_votes fb_votes_layout(fb_arena *arena, const fb_votes_tables *tables, const fb_sizes *sizes);
/* Set `level`. */
void fb_votes_hear(fb_votes *votes, const fb_frame *frame);
/* Set `fits` to the sum of (each direction's share of a bin's power)^2, over those of the `voters`
 * that vote. The frame is the one that was last heard. */
void fb_votes_count(fb_votes *votes, const fb_frame *frame, fb_band voters,
                    const fb_mask *is_voting);

#endif
