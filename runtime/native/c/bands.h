/* Sums over a band of bins, which need not start or end with a group. */
#ifndef FB_BANDS_H
#define FB_BANDS_H

#include "lanes.h"

/* The bins from `start` up to but without `stop`, as Python's slice. */
typedef struct {
    int start, stop;
} fb_band;

FB_INLINE int fb_band_bins(fb_band band) { return band.stop - band.start; }
FB_INLINE int fb_first_group(fb_band band) { return band.start / FB_LANES; }
FB_INLINE int fb_end_group(fb_band band) { return fb_groups(band.stop); }

/* `values` and `where` start at the frame's first bin. What they hold outside the band is ignored.
 */
float fb_band_sum(fb_band band, const fb_real *values);
float fb_band_sum_where(fb_band band, const fb_real *values, const fb_mask *where);
int fb_band_count(fb_band band, const fb_mask *where);

#endif
