#include "echo_hops.h"

#include <float.h>

fb_hops fb_hops_layout(fb_arena *arena, const fb_sizes *sizes, int parts,
                       const fb_fft_tables *fft) {
    fb_hops hops = {.hop = sizes->hop, .mics = sizes->mics, .channels = sizes->playback};
    hops.parts = parts;
    hops.filters = parts * hops.channels;
    hops.bins = hops.hop + 1;
    hops.groups = fb_groups(hops.bins);
    hops.row = fb_groups(hops.hop) * FB_LANES + FB_ECHO_TILE;
    hops.fft = fb_fft_layout(arena, fft);
    hops.samples = FB_TAKE(arena, 3 * hops.row, float);
    hops.spectrum = FB_TAKE(arena, hops.groups, fb_complex);
    return hops;
}

static void place(float *to, const float *from, int count) {
    if (!from) {
        FB_CLEAR(to, count);
    } else if (from != to) {
        FB_COPY(to, from, count);
    }
}

void fb_hops_forward(const fb_hops *hops, const float *earlier, const float *later,
                     fb_complex *spectrum) {
    place(hops->samples, earlier, hops->hop);
    place(&hops->samples[hops->hop], later, hops->hop);
    fb_fft_forward(hops->fft, hops->samples, spectrum);
}

float *fb_hops_inverse(const fb_hops *hops, const fb_complex *spectrum) {
    fb_fft_inverse(hops->fft, spectrum, hops->samples);
    return hops->samples;
}

fb_ring fb_ring_layout(fb_arena *arena, int count, int size) {
    fb_ring ring = {count, size, NULL, NULL};
    ring.latest = FB_TAKE(arena, 1, int);
    ring.frames = FB_TAKE(arena, count * size, fb_complex);
    return ring;
}

FB_KERNEL fb_extent fb_extent_of(const float *values, int count) {
    const int last = fb_groups(count) - 1;
    const fb_mask is_there = fb_within(last, 0, count);
    const fb_real end = fb_load(&values[last * FB_LANES]);
    fb_real sum = fb_where(is_there, end);
    fb_real least = fb_select(is_there, end, fb_all(FLT_MAX));
    fb_real most = fb_select(is_there, end, fb_all(-FLT_MAX));
    for (int g = 0; g < last; g++) {
        const fb_real value = fb_load(&values[g * FB_LANES]);
        sum = fb_add(sum, value);
        least = fb_min(least, value);
        most = fb_max(most, value);
    }
    return (fb_extent){fb_sum(sum) / (float)count, -fb_largest(fb_neg(least)), fb_largest(most)};
}
