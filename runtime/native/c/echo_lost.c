#include "echo_lost.h"

#include <math.h>

#define SPAN_HOPS 64

fb_lost fb_lost_layout(fb_arena *arena, const fb_hops *hops) {
    fb_lost lost = {.hops = *hops};
    lost.rails = FB_TAKE(arena, hops->mics, fb_rails);
    lost.sound = FB_TAKE(arena, 1 + hops->row, float);
    lost.into_span = FB_TAKE(arena, 1, int);
    return lost;
}

FB_KERNEL void fb_lost_hear(const fb_lost *lost, const float *mics, int from, int to) {
    for (int n = from; n < to; n += FB_LANES) {
        fb_real sound = fb_zero();
        for (int m = 0; m < lost->hops.mics; m++) {
            sound = fb_add(sound, fb_abs(fb_load(&mics[m * lost->hops.row + n])));
        }
        fb_store(&lost->sound[1 + n], sound);
    }
}

void fb_lost_end_hop(const fb_lost *lost, const float *mics) {
    for (int m = 0; m < lost->hops.mics; m++) {
        const fb_extent extent = fb_extent_of(&mics[m * lost->hops.row], lost->hops.hop);
        fb_rails *rails = &lost->rails[m];
        if (*lost->into_span == 0) {
            *rails = (fb_rails){.last_top = rails->top, .last_bottom = rails->bottom};
        }
        rails->top = fmaxf(rails->top, extent.most);
        rails->bottom = fminf(rails->bottom, extent.least);
    }
    *lost->into_span = (*lost->into_span + 1) % SPAN_HOPS;
    lost->sound[0] = lost->sound[lost->hops.hop];
}
