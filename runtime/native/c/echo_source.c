#include "echo_source.h"

#include <math.h>

fb_source fb_source_layout(fb_arena *arena, const fb_hops *hops) {
    fb_source source = {.hops = *hops, .past = FB_ECHO_MOST_HOPS * hops->hop + FB_MOST_REACH};
    source.given = FB_TAKE(arena, hops->channels * (source.past + hops->row), float);
    source.bent = FB_TAKE(arena, hops->channels * (2 * FB_MOST_REACH + hops->row), float);
    source.present = FB_TAKE(arena, hops->channels * (FB_ECHO_TILE + hops->row), float);
    source.before = FB_TAKE(arena, hops->channels * hops->hop, float);
    source.played = fb_ring_layout(arena, hops->parts + 1, hops->channels * hops->groups);
    source.sounding = FB_TAKE(arena, 1, fb_sounding);
    return source;
}

static float *present_of(const fb_source *source, int channel) {
    return &source->present[channel * (FB_ECHO_TILE + source->hops.row) + FB_ECHO_TILE];
}

const float *fb_source_play(const fb_source *source, const fb_loudspeaker *speaker,
                            const fb_delay *delay, int channel, int from, int to) {
    const float *span = fb_delay_span(delay, fb_source_given(source, channel));
    const int first = from ? from + delay->taps - 1 : 0; /* a new hop has a new curve and delay */
    float *bent = &source->bent[channel * (2 * FB_MOST_REACH + source->hops.row)];
    fb_loudspeaker_bend(speaker, &span[first], &bent[first], to + delay->taps - 1 - first);
    fb_delay_interpolate(delay, bent, from, to, present_of(source, channel));
    return present_of(source, channel);
}

static int is_audible(const float *audio, int count) {
    const fb_extent extent = fb_extent_of(audio, count);
    return fmaxf(extent.most, -extent.least) >= FB_ECHO_FAINTEST;
}

static float variance(const float *audio, int count) {
    const float mean = fb_extent_of(audio, count).mean;
    fb_real sum = fb_zero();
    for (int g = 0; g < fb_groups(count); g++) {
        const fb_real off = fb_plus(fb_load(&audio[g * FB_LANES]), -mean);
        sum = fb_add(sum, fb_where(fb_within(g, 0, count), fb_mul(off, off)));
    }
    return fb_sum(sum) / (float)count;
}

FB_KERNEL float fb_source_end_hop(const fb_source *source) {
    const fb_hops *hops = &source->hops;
    fb_sounding *sounding = source->sounding;
    float level = 0;
    sounding->pending = fb_more(sounding->pending - 1, 0);
    sounding->ringing = fb_more(sounding->ringing - 1, 0);
    for (int c = 0; c < hops->channels; c++) {
        level = fmaxf(level, variance(fb_source_given(source, c), hops->hop));
        if (is_audible(fb_source_given(source, c), hops->hop)) {
            sounding->pending = FB_ECHO_MOST_HOPS + 1;
        }
        if (is_audible(present_of(source, c), hops->hop)) {
            sounding->ringing = hops->parts + 1;
        }
        fb_hops_forward(hops, &source->before[c * hops->hop], present_of(source, c),
                        &fb_ring_at(&source->played, 0)[c * hops->groups]);
    }
    return level;
}

void fb_source_next_hop(const fb_source *source) {
    const fb_hops *hops = &source->hops;
    fb_complex *latest = fb_ring_turn(&source->played);
    for (int c = 0; c < hops->channels; c++) {
        float *oldest = fb_source_given(source, c) - source->past;
        FB_COPY(oldest, &oldest[hops->hop], source->past);
        FB_COPY(&source->before[c * hops->hop], present_of(source, c), hops->hop);
        fb_hops_forward(hops, present_of(source, c), NULL, &latest[c * hops->groups]);
    }
}
