#include "onsets.h"

#include <math.h>

#define QUORUM 0.02F    /* the share of the bins with which a frame counts at all */
#define MOST_VOTERS 110 /* as many as speech has */

#define RECENT_S 0.1F
#define OVER_RECENT 5.0F /* 7 dB: steady noise rises this far by chance in about 1% of the bins */
#define FLOOR_SPANS 4    /* the floor is the lowest recent level in about 1.5 s */
#define SPAN_FRAMES 24
#define FLOOR_FRAMES (FLOOR_SPANS * SPAN_FRAMES)
#define SETTLING_FRAMES 10
#define MOST_OVER 1e6F /* 60 dB: corrupt samples would otherwise take seconds to fade */

static int groups_of(const fb_onsets *onsets) { return fb_end_group(onsets->tables->band); }

fb_onsets fb_onsets_layout(fb_arena *arena, const fb_onsets_tables *tables) {
    fb_onsets onsets = {.tables = tables};
    const int groups = groups_of(&onsets);
    onsets.is_onset = FB_TAKE(arena, groups, fb_mask);
    onsets.recent = FB_TAKE(arena, groups, fb_real);
    onsets.floor = FB_TAKE(arena, groups, fb_real);
    onsets.minima = FB_TAKE(arena, groups * FLOOR_SPANS, fb_real);
    return onsets;
}

void fb_onsets_reset(fb_onsets *onsets) {
    FB_CLEAR(onsets->recent, groups_of(onsets));
    FB_CLEAR(onsets->minima, groups_of(onsets) * FLOOR_SPANS);
    onsets->frames = 0;
}

/* The bins that stand above both their recent level and their noise floor. */
FB_KERNEL static void find_rising(fb_onsets *onsets, const fb_real *level) {
    const fb_onsets_tables *tables = onsets->tables;
    for (int g = fb_first_group(tables->band); g < fb_end_group(tables->band); g++) {
        fb_real lowest = onsets->minima[g * FLOOR_SPANS];
        for (int span = 1; span < FLOOR_SPANS; span++) {
            lowest = fb_min(lowest, onsets->minima[g * FLOOR_SPANS + span]);
        }
        const fb_real threshold =
            fb_max(fb_mul(lowest, tables->over_floor[g]), fb_scale(onsets->recent[g], OVER_RECENT));
        onsets->floor[g] = lowest;
        onsets->is_onset[g] = fb_greater(level[g], threshold);
    }
}

FB_KERNEL static void leave_out_echo(fb_onsets *onsets, const fb_mask *is_echo) {
    const fb_band band = onsets->tables->band;
    const int rising = fb_band_count(band, onsets->is_onset);
    for (int g = fb_first_group(band); g < fb_end_group(band); g++) {
        onsets->is_onset[g] = fb_and(onsets->is_onset[g], fb_not(is_echo[g]));
    }
    if (3 * fb_band_count(band, onsets->is_onset) < rising) { /* the few others rose with it */
        FB_CLEAR(onsets->is_onset, groups_of(onsets));
    }
}

FB_KERNEL static void learn(fb_onsets *onsets, const fb_real *level) {
    const fb_band band = onsets->tables->band;
    const float step = fmaxf(1 - expf(-FB_HOP_S / RECENT_S), 1 / (float)onsets->frames);
    const int span = onsets->frames / SPAN_FRAMES % FLOOR_SPANS;
    const int is_new_span = onsets->frames % SPAN_FRAMES == 0;
    for (int g = fb_first_group(band); g < fb_end_group(band); g++) {
        const fb_real recent =
            fb_min(fb_toward(onsets->recent[g], level[g], step), fb_scale(level[g], MOST_OVER));
        fb_real *lowest = &onsets->minima[g * FLOOR_SPANS + span];
        *lowest = is_new_span ? recent : fb_min(*lowest, recent);
        onsets->recent[g] = recent;
    }
}

void fb_onsets_update(fb_onsets *onsets, const fb_real *level, const fb_mask *is_echo) {
    find_rising(onsets, level);
    leave_out_echo(onsets, is_echo);
    if (++onsets->frames == 2 * FLOOR_FRAMES) { /* so that it can run for years */
        onsets->frames = FLOOR_FRAMES;
    }
    learn(onsets, level);
    if (onsets->frames <= SETTLING_FRAMES) { /* what sounds at the start has not just begun */
        fb_onsets_accept_as_noise(onsets);
        FB_CLEAR(onsets->is_onset, groups_of(onsets));
    }
}

void fb_onsets_accept_as_noise(fb_onsets *onsets) {
    for (int n = 0; n < groups_of(onsets) * FLOOR_SPANS; n++) {
        onsets->minima[n] = onsets->recent[n / FLOOR_SPANS];
    }
}

void fb_onsets_take_over(fb_onsets *onsets, const fb_onsets *old) {
    const fb_band band = onsets->tables->band;
    if (band.start == old->tables->band.start && band.stop == old->tables->band.stop) {
        FB_COPY(onsets->recent, old->recent, groups_of(onsets));
        FB_COPY(onsets->minima, old->minima, groups_of(onsets) * FLOOR_SPANS);
        onsets->frames = old->frames;
    }
}

float fb_share_of(fb_band band, const fb_mask *is_voting) {
    const int voters = fb_band_bins(band) < MOST_VOTERS ? fb_band_bins(band) : MOST_VOTERS;
    return (float)fb_band_count(band, is_voting) / (float)voters;
}

float fb_vote_of(fb_band band, const fb_mask *is_onset) {
    const float share = fb_share_of(band, is_onset);
    return share > QUORUM ? fminf(share / FB_FULL_VOTE, 1) : 0;
}
