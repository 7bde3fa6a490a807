#include "votes.h"

#include <math.h>

#include "direction.h"

#define HALF_BITS 16

fb_votes fb_votes_layout(fb_arena *arena, const fb_votes_tables *tables, const fb_sizes *sizes) {
    fb_votes votes = {.tables = tables};
    votes.level = FB_TAKE(arena, sizes->groups, fb_real);
    votes.fits = FB_TAKE(arena, fb_groups(tables->directions), fb_real);
    votes.x = FB_TAKE(arena, sizes->mics, fb_complex);
    return votes;
}

FB_KERNEL void fb_votes_hear(fb_votes *votes, const fb_frame *frame) {
    const fb_band band = votes->tables->band;
    const fb_complex *triangle = votes->tables->triangles;
    const int mics = frame->sizes.mics;
    for (int g = fb_first_group(band); g < fb_end_group(band); g++) {
        const fb_real power =
            fb_whitened_power(triangle, frame->mics + g, mics, frame->sizes.groups);
        votes->level[g] = fb_plus(power, FB_TINY);
        triangle += fb_triangle(mics);
    }
}

FB_INLINE fb_real upper_halves(const fb_ints *packed) {
    FB_RETURN_PARTS(fb_real, FB_TO_FLOATS(packed[p] >> HALF_BITS));
}

FB_INLINE fb_real lower_halves(const fb_ints *packed) {
    FB_RETURN_PARTS(fb_real, FB_TO_FLOATS((packed[p] & UINT16_MAX) + INT16_MIN));
}

/* Put a bin in `x`, at unit power and times the filters' step. */
FB_INLINE void spread(fb_votes *votes, const fb_frame *frame, int bin) {
    const float scale = votes->tables->step / sqrtf(fb_bins(votes->level)[bin]);
    for (int mic = 0; mic < frame->sizes.mics; mic++) {
        fb_complex *group = &frame->mics[mic * frame->sizes.groups + bin / FB_LANES];
        votes->x[mic] = fb_complex_of(fb_all(scale * fb_bins(&group->re)[bin % FB_LANES]),
                                      fb_all(scale * fb_bins(&group->im)[bin % FB_LANES]));
    }
}

/* fits += |w^H x|^4 */
FB_INLINE void add_vote(fb_votes *votes, int mics, int bin) {
    const fb_votes_tables *tables = votes->tables;
    const int groups = fb_groups(tables->directions);
    const size_t first = (size_t)(bin - tables->band.start) * (size_t)(groups * mics * FB_LANES);
    const fb_ints *w = (const fb_ints *)(tables->packed_filters + first);
    for (int g = 0; g < groups; g++) {
        fb_complex y = fb_czero();
        for (int mic = 0; mic < mics; mic++, w += FB_PARTS) {
            y = fb_cmac(y, fb_complex_of(upper_halves(w), lower_halves(w)), votes->x[mic]);
        }
        const fb_real share = fb_power(y);
        votes->fits[g] = fb_mac(votes->fits[g], share, share);
    }
}

FB_KERNEL void fb_votes_count(fb_votes *votes, const fb_frame *frame, fb_band voters,
                              const fb_mask *is_voting) {
    FB_CLEAR(votes->fits, fb_groups(votes->tables->directions));
    for (int bin = voters.start; bin < voters.stop; bin++) {
        if (((const int32_t *)is_voting)[bin]) {
            spread(votes, frame, bin);
            add_vote(votes, frame->sizes.mics, bin);
        }
    }
}
