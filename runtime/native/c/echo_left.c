#include "echo_left.h"

#include <math.h>

#define ECHO_STEP 0.7F
#define STEP 0.2F
#define MOST_RISE 2.0F
#define TALKING 2.0F
#define LEAST_PACE 0.02F
#define NOISE_FALL 0.1F
#define NOISE_RISE 1.01F

static const float first_gains[FB_LEFT_TERMS] = {0.2F, 0.1F, 0.01F};
static const float least_gains[FB_LEFT_TERMS] = {0.02F, 1e-4F, 1e-6F};

fb_left fb_left_layout(fb_arena *arena, int bins) {
    fb_left left = {.bins = bins, .groups = fb_groups(bins)};
    left.echo = FB_TAKE(arena, left.groups, fb_real);
    left.state = FB_TAKE(arena, left.groups, fb_left_group);
    return left;
}

void fb_left_reset(const fb_left *left) {
    FB_CLEAR(left->echo, left->groups);
    FB_CLEAR(left->state, left->groups);
    for (int g = 0; g < left->groups; g++) {
        for (int t = 0; t < FB_LEFT_TERMS; t++) {
            left->state[g].gains[t] = fb_all(first_gains[t]);
        }
    }
}

/* The steady noise, which starts as all that is heard. */
FB_INLINE fb_real noise_of(const fb_left_group *own, fb_real heard) {
    return fb_select(fb_greater(own->noise, fb_zero()), own->noise, heard);
}

/* The geometric mean of what is heard, over the whole model. */
static float excess(const fb_left *left, const fb_real *heard, const fb_real *power) {
    fb_real logs = fb_zero();
    for (int g = 0; g < left->groups; g++) {
        const fb_real model = fb_add(power[g], noise_of(&left->state[g], heard[g]));
        const fb_real over = fb_sub(fb_log(heard[g]), fb_log(model));
        logs = fb_add(logs, fb_where(fb_within(g, 0, left->bins), over));
    }
    return expf(fb_sum(logs) / (float)left->bins);
}

static void learn(const fb_left *left, const fb_real *heard, const fb_real *power) {
    const float calm = 1 / (1 + excess(left, heard, power) / TALKING);
    const float pace = fmaxf(calm * calm * calm * calm, LEAST_PACE);
    for (int g = 0; g < left->groups; g++) {
        fb_left_group *own = &left->state[g];
        const fb_real noise = noise_of(own, heard[g]);
        const fb_real model = fb_plus(fb_add(power[g], noise), FB_TINY);
        const fb_real rise = fb_min(fb_plus(fb_div(heard[g], model), -1), fb_all(MOST_RISE));
        for (int t = 0; t < FB_LEFT_TERMS; t++) {
            const fb_real slope = fb_mul(rise, fb_div(own->terms[t], model));
            const fb_real gain = fb_mul(own->gains[t], fb_exp(fb_scale(slope, STEP * pace)));
            own->gains[t] = fb_clip(gain, least_gains[t], 1);
        }
        own->noise = fb_min(fb_scale(noise, NOISE_RISE), fb_toward(noise, heard[g], NOISE_FALL));
    }
}

FB_KERNEL void fb_left_update(const fb_left *left, const fb_real *heard, const fb_real *estimate,
                              const fb_real *missed, fb_real *power) {
    for (int g = 0; g < left->groups; g++) {
        left->echo[g] = fb_toward(left->echo[g], estimate[g], ECHO_STEP);
    }
    const float everywhere = fb_extent_of_bins(left->echo, left->bins).mean;
    for (int g = 0; g < left->groups; g++) {
        fb_left_group *own = &left->state[g];
        own->terms[0] = fb_mul(own->gains[0], fb_scale(fb_add(missed[g], own->missed), 0.5F));
        own->terms[1] = fb_mul(own->gains[1], left->echo[g]);
        own->terms[2] = fb_scale(own->gains[2], everywhere);
        own->missed = missed[g];
        power[g] = fb_add(fb_add(own->terms[0], own->terms[1]), own->terms[2]);
    }
    if (fb_extent_of_bins(heard, left->bins).least > FB_TINY) {
        learn(left, heard, power);
    }
}
