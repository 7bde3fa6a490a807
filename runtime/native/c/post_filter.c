#include "post_filter.h"

#include "direction.h"

typedef struct {
    fb_real noise, beam;
} powers;

typedef struct {
    const fb_post_filter_tables *tables;
    int count;
    powers *smoothed; /* [channels][groups] */
} post_filter;

static void *layout(fb_arena *arena, const void *tables, const fb_sizes *sizes) {
    post_filter self = {.tables = tables, .count = sizes->channels * sizes->groups};
    self.smoothed = FB_TAKE(arena, self.count, powers);
    return fb_keep(arena, &self, sizeof self);
}

static void reset(void *state) {
    post_filter *self = state;
    FB_CLEAR(self->smoothed, self->count);
}

/* The noise is what is left of the whitened mics without the direction that fits best. */
FB_INLINE powers estimated(const fb_noise_estimator *estimator, const fb_frame *frame, int g) {
    const int mics = frame->sizes.mics;
    const int groups = frame->sizes.groups;
    const fb_complex *x = frame->mics + g;
    const fb_complex *whitener = estimator->whitener + g * fb_triangle(mics);
    const fb_complex *rows = estimator->filters + g * (1 + estimator->directions) * mics;
    const fb_real beam = fb_steered_power(rows, x, mics, groups);
    fb_real talker = fb_zero();
    for (int row = 1; row <= estimator->directions; row++) {
        talker = fb_max(talker, fb_steered_power(rows + row * mics, x, mics, groups));
    }
    const fb_real residual = fb_sub(fb_whitened_power(whitener, x, mics, groups), talker);
    return (powers){fb_max(fb_mul(residual, estimator->beam_per_residual[g]), fb_zero()), beam};
}

/* Of the mics' power. A loudspeaker in the talker's direction shows in nothing else. */
FB_INLINE fb_real echo_share(const fb_frame *frame, int g) {
    fb_real heard = fb_zero();
    for (int mic = 0; mic < frame->sizes.mics; mic++) {
        heard = fb_add(heard, fb_power(frame->mics[mic * frame->sizes.groups + g]));
    }
    heard = fb_plus(fb_scale(heard, 1 / (float)frame->sizes.mics), FB_TINY);
    return fb_div(fb_min(frame->echo[g], heard), heard);
}

static void smooth(const fb_post_filter_tables *tables, const fb_frame *frame, int channel,
                   powers *smoothed) {
    for (int g = 0; g < frame->sizes.groups; g++) {
        const int at = channel * frame->sizes.groups + g;
        powers now = {frame->beam_noise[at], fb_power(frame->beams[at])};
        if (tables->estimators) {
            now = estimated(&tables->estimators[frame->chosen + channel], frame, g);
        }
        const fb_real noise = fb_max(now.noise, fb_mul(echo_share(frame, g), now.beam));
        smoothed[g].noise = fb_toward(smoothed[g].noise, noise, tables->noise_step);
        smoothed[g].beam = fb_toward(smoothed[g].beam, now.beam, tables->beam_step);
    }
}

FB_INLINE fb_real noise_share(const powers *smoothed) {
    return fb_div(fb_plus(smoothed->noise, FB_TINY), fb_plus(smoothed->beam, FB_TINY));
}

/* It rises with the noise's share of the bins of speech. */
static float oversubtraction(const fb_post_filter_tables *tables, const powers *smoothed) {
    const int first = tables->speech_first;
    const int end = tables->speech_end;
    fb_real sum = fb_zero();
    for (int g = first / FB_LANES; g < fb_groups(end); g++) {
        const fb_real share = fb_min(noise_share(&smoothed[g]), fb_all(1));
        sum = fb_add(sum, fb_where(fb_within(g, first, end), share));
    }
    const float range = tables->most_oversubtraction - tables->least_oversubtraction;
    return tables->least_oversubtraction + range * fb_sum(sum) / (float)(end - first);
}

FB_KERNEL static void update(void *state, fb_frame *frame) {
    const post_filter *self = state;
    const int groups = frame->sizes.groups;
    for (int channel = 0; channel < frame->sizes.channels; channel++) {
        powers *smoothed = self->smoothed + channel * groups;
        fb_complex *beam = frame->beams + channel * groups;
        smooth(self->tables, frame, channel, smoothed);
        const fb_real k = fb_all(oversubtraction(self->tables, smoothed));
        for (int g = 0; g < groups; g++) {
            const fb_real gain = fb_msub(fb_all(1), k, noise_share(&smoothed[g]));
            beam[g] = fb_cscale(beam[g], fb_max(gain, fb_all(self->tables->least_gain)));
        }
        frame->beam_offsets[channel] *= self->tables->least_gain;
    }
}

const fb_stage fb_post_filter_stage = {.layout = layout, .reset = reset, .update = update};
