#include "bands.h"

FB_KERNEL float fb_band_sum(fb_band band, const fb_real *values) {
    fb_real sum = fb_zero();
    for (int g = fb_first_group(band); g < fb_end_group(band); g++) {
        sum = fb_add(sum, fb_where(fb_within(g, band.start, band.stop), values[g]));
    }
    return fb_sum(sum);
}

FB_KERNEL float fb_band_sum_where(fb_band band, const fb_real *values, const fb_mask *where) {
    fb_real sum = fb_zero();
    for (int g = fb_first_group(band); g < fb_end_group(band); g++) {
        const fb_mask counts = fb_and(fb_within(g, band.start, band.stop), where[g]);
        sum = fb_add(sum, fb_where(counts, values[g]));
    }
    return fb_sum(sum);
}

FB_KERNEL int fb_band_count(fb_band band, const fb_mask *where) {
    fb_real count = fb_zero();
    for (int g = fb_first_group(band); g < fb_end_group(band); g++) {
        const fb_mask counts = fb_and(fb_within(g, band.start, band.stop), where[g]);
        count = fb_add(count, fb_where(counts, fb_all(1)));
    }
    return (int)fb_sum(count);
}
