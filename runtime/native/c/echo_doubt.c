#include "echo_doubt.h"

#include <math.h>

#define ERROR_STEP 0.3F
#define ERROR_WEIGHT 1.5F
#define SHRINK 0.35F
#define WANDER 1e-5F
#define TUNING 0.4F
#define TREND_STEP 0.05F
#define LEAKED 0.1F
#define LEVEL_STEP 0.05F
#define NEAR_BINS 8 /* no more than the one group at each end of `spread` */
#define LEAST_LEVEL 0.03F
#define MOST_OVER 1e6F
#define MOST_DOUBT 16.0F

fb_doubt fb_doubt_layout(fb_arena *arena, const fb_hops *hops, const float *expected) {
    const int groups = hops->groups;
    fb_doubt doubt = {.hops = *hops, .expected = expected};
    doubt.values = FB_TAKE(arena, hops->filters * groups, fb_real);
    doubt.trend = FB_TAKE(arena, hops->filters * groups, fb_complex);
    doubt.error = FB_TAKE(arena, groups, fb_real);
    doubt.error_level = FB_TAKE(arena, groups, fb_real);
    doubt.heard_level = FB_TAKE(arena, groups, fb_real);
    doubt.played_level = FB_TAKE(arena, groups, fb_real);
    doubt.missed = FB_TAKE(arena, groups, fb_real);
    doubt.per_noise = FB_TAKE(arena, groups, fb_real);
    doubt.warranted = FB_TAKE(arena, groups, fb_real);
    doubt.weighed = FB_TAKE(arena, groups, fb_complex);
    doubt.least = FB_TAKE(arena, groups, fb_real);
    doubt.most = FB_TAKE(arena, groups, fb_real);
    doubt.played = FB_TAKE(arena, groups, fb_real);
    doubt.spread = FB_TAKE(arena, 1 + groups + 1, fb_real);
    return doubt;
}

/* The mean of values + `added` over `reach` bins each way, with zeros beyond the ends. */
static void mean_nearby(const fb_doubt *doubt, const fb_real *values, float added, int reach,
                        fb_real *mean) {
    fb_real *spread = &doubt->spread[1];
    for (int g = 0; g < doubt->hops.groups; g++) {
        spread[g] = fb_where(fb_within(g, 0, doubt->hops.bins), fb_plus(values[g], added));
    }
    for (int g = 0; g < doubt->hops.groups; g++) {
        const float *bin = fb_bins(&spread[g]);
        fb_real sum = spread[g];
        for (int away = 1; away <= reach; away++) {
            sum = fb_add(sum, fb_add(fb_load(bin - away), fb_load(bin + away)));
        }
        mean[g] = fb_scale(sum, 1 / (float)(2 * reach + 1));
    }
}

/* One step of a running level, and that level smoothed over the bins. */
static void follow(const fb_doubt *doubt, fb_real *level, const fb_real *latest, float loudest,
                   fb_real *smooth) {
    for (int g = 0; g < doubt->hops.groups; g++) {
        level[g] = fb_min(fb_toward(level[g], latest[g], LEVEL_STEP), fb_all(MOST_OVER * loudest));
    }
    const float mean = fb_extent_of_bins(level, doubt->hops.bins).mean;
    mean_nearby(doubt, level, LEAST_LEVEL * mean, NEAR_BINS, smooth);
}

/* The power of the latest frame in each bin. It gives the most that any filter is fed. */
static float played_power(const fb_hops *hops, const fb_ring *played, fb_real *latest) {
    fb_real loudest = fb_zero();
    FB_CLEAR(latest, hops->groups);
    for (int f = 0; f < hops->filters; f++) {
        const fb_complex *x = fb_input_of(hops, played, f);
        fb_real most = fb_zero();
        for (int g = 0; g < hops->groups; g++) {
            most = fb_max(fb_power(x[g]), most);
        }
        for (int g = 0; f < hops->channels && g < hops->groups; g++) {
            latest[g] = fb_add(latest[g], fb_power(x[g]));
        }
        loudest = fb_max(most, loudest);
    }
    return fb_largest(loudest);
}

/* The doubt must lie between what the error shows to be missing, and what the mics allow. */
static void find_bounds(const fb_doubt *doubt, const fb_ring *played, const fb_errors *errors,
                        float unlearned) {
    const float most_played = played_power(&doubt->hops, played, doubt->played);
    const float most_error = fb_extent_of_bins(errors->error, doubt->hops.bins).most;
    const float most_heard = fb_extent_of_bins(errors->heard, doubt->hops.bins).most;
    fb_real *error = doubt->least;
    fb_real *heard = doubt->most;
    follow(doubt, doubt->played_level, doubt->played, most_played, doubt->played);
    follow(doubt, doubt->error_level, errors->error, most_error, error);
    follow(doubt, doubt->heard_level, errors->heard, most_heard, heard);
    for (int g = 0; g < doubt->hops.groups; g++) {
        const fb_real input = fb_plus(doubt->played[g], FB_ECHO_FAINTEST * FB_ECHO_FAINTEST);
        doubt->least[g] = fb_scale(fb_div(fb_min(error[g], heard[g]), input), unlearned);
        doubt->most[g] = fb_plus(fb_scale(fb_div(heard[g], input), MOST_DOUBT), FB_TINY);
    }
}

/* Raise the doubt to its least, and find the share of it that is warranted. */
static void bound(const fb_doubt *doubt) {
    const fb_hops hops = doubt->hops;
    const fb_real *least = doubt->least;
    fb_real *sum = doubt->warranted;
    FB_CLEAR(sum, hops.groups);
    for (int f = 0; f < hops.filters; f++) {
        const float expected = doubt->expected[f / hops.channels];
        fb_real *p = &doubt->values[f * hops.groups];
        for (int g = 0; g < hops.groups; g++) {
            p[g] = fb_max(p[g], fb_scale(least[g], expected));
            sum[g] = fb_add(sum[g], p[g]);
        }
    }
    for (int g = 0; g < hops.groups; g++) {
        const fb_real whole = fb_scale(sum[g], 1 / (float)hops.channels);
        doubt->warranted[g] = fb_div(doubt->most[g], fb_max(whole, doubt->most[g]));
    }
}

static void find_noise(const fb_doubt *doubt, const fb_errors *errors) {
    const float leaked = LEAKED * fb_extent_of_bins(doubt->missed, doubt->hops.bins).mean;
    fb_real *total = doubt->least;
    fb_real *nearby = doubt->most;
    for (int g = 0; g < doubt->hops.groups; g++) {
        doubt->error[g] = fb_toward(doubt->error[g], errors->error[g], ERROR_STEP);
        total[g] =
            fb_mac(fb_plus(doubt->missed[g], FB_TINY), doubt->error[g], fb_all(ERROR_WEIGHT));
    }
    mean_nearby(doubt, total, 0, 1, nearby);
    for (int g = 0; g < doubt->hops.groups; g++) {
        doubt->per_noise[g] = fb_div(fb_all(1), fb_plus(fb_max(total[g], nearby[g]), leaked));
        doubt->weighed[g] = fb_cscale(errors->mean[g], doubt->per_noise[g]);
    }
}

FB_KERNEL void fb_doubt_weigh(const fb_doubt *doubt, const fb_ring *played, const fb_errors *errors,
                              float unlearned) {
    const fb_hops hops = doubt->hops;
    const fb_real *warranted = doubt->warranted;
    fb_real *missed = doubt->missed;
    find_bounds(doubt, played, errors, unlearned);
    bound(doubt);
    FB_CLEAR(missed, hops.groups);
    for (int f = 0; f < hops.filters; f++) {
        const fb_complex *x = fb_input_of(&hops, played, f);
        fb_real *p = &doubt->values[f * hops.groups];
        for (int g = 0; g < hops.groups; g++) {
            p[g] = fb_mul(p[g], warranted[g]);
            missed[g] = fb_mac(missed[g], p[g], fb_power(x[g]));
        }
    }
    find_noise(doubt, errors);
}

/* With the right doubt, a filter's corrections are white. This is the factor that it needs. */
static float tuning(const fb_doubt *doubt, int filter, const fb_complex *x) {
    const int groups = doubt->hops.groups;
    const fb_real *p = &doubt->values[filter * groups];
    const fb_complex *weighed = doubt->weighed;
    fb_complex *trend = &doubt->trend[filter * groups];
    fb_real agreement = fb_zero();
    fb_real latest_size = fb_zero();
    fb_real trend_size = fb_zero();
    for (int g = 0; g < groups; g++) {
        const fb_complex latest = fb_cscale(fb_cmul_conj(weighed[g], x[g]), fb_sqrt(p[g]));
        agreement = fb_add(agreement, fb_dot(latest, trend[g]));
        latest_size = fb_add(latest_size, fb_power(latest));
        trend_size = fb_add(trend_size, fb_power(trend[g]));
        trend[g] = fb_complex_of(fb_toward(trend[g].re, latest.re, TREND_STEP),
                                 fb_toward(trend[g].im, latest.im, TREND_STEP));
    }
    const float sizes = fb_sum(latest_size) * fb_sum(trend_size);
    return expf(TUNING * fb_sum(agreement) / sqrtf(sizes + FB_TINY));
}

FB_KERNEL void fb_doubt_gains(const fb_doubt *doubt, int filter, const fb_complex *x,
                              fb_complex *gains) {
    const int groups = doubt->hops.groups;
    const float tuned = tuning(doubt, filter, x);
    const fb_real *per_noise = doubt->per_noise;
    fb_real *p = &doubt->values[filter * groups];
    for (int g = 0; g < groups; g++) {
        const fb_real step = fb_mul(p[g], per_noise[g]);
        const fb_real kept = fb_msub(fb_all(1), fb_scale(step, SHRINK), fb_power(x[g]));
        p[g] = fb_mul(fb_scale(p[g], tuned), kept);
        gains[g] = fb_cscale(x[g], fb_scale(step, FB_DOUBT_STEP));
    }
}

FB_KERNEL void fb_doubt_wander(const fb_doubt *doubt, int filter, const fb_complex *weights,
                               int hops) {
    const int groups = doubt->hops.groups;
    const int mics = doubt->hops.mics;
    fb_real *p = &doubt->values[filter * groups];
    for (int g = 0; g < groups; g++) {
        fb_real power = fb_zero();
        for (int m = 0; m < mics; m++) {
            power = fb_add(power, fb_power(weights[m * groups + g]));
        }
        const fb_real sure = fb_max(fb_sub(fb_scale(power, 1 / (float)mics), p[g]), fb_zero());
        p[g] = fb_mac(p[g], sure, fb_all((float)hops * WANDER));
    }
}
