/* Short lists of single floats: what the stages decide on, once the bins are summed. */
#ifndef FB_SCALARS_H
#define FB_SCALARS_H

#include "vectors.h"

/* Of one or more. As in NumPy, the first of equals wins. */

FB_INLINE int fb_index_of_most(const float *values, int count) {
    int best = 0;
    float most = values[0];
    for (int n = 1; n < count; n++) {
        if (values[n] > most) {
            best = n;
            most = values[n];
        }
    }
    return best;
}

FB_INLINE float fb_most(const float *values, int count) {
    return values[fb_index_of_most(values, count)];
}

FB_INLINE float fb_least(const float *values, int count) {
    float least = values[0];
    for (int n = 1; n < count; n++) {
        least = values[n] < least ? values[n] : least;
    }
    return least;
}

/* Of any number. */

FB_INLINE float fb_total(const float *values, int count) {
    float total = 0;
    for (int n = 0; n < count; n++) {
        total += values[n];
    }
    return total;
}

FB_INLINE float fb_mean(const float *values, int count) {
    return count ? fb_total(values, count) / (float)count : 0;
}

#endif
