#include "echo_drift.h"

#include <math.h>

#define USUAL 1e-4F
#define MOST 1e-3F
#define WANDER 3e-7F
#define JITTER 4e-6F
#define WEIGHT 2.0F
#define PI 3.14159265F

static float squared(float x) { return x * x; }

void fb_drift_start(fb_drift *drift, int hop) {
    *drift = (fb_drift){.rate_doubt = squared(USUAL * (float)hop)};
}

FB_KERNEL void fb_drift_read(fb_drift *drift, const fb_doubt *doubt, const fb_errors *errors) {
    const float hop = (float)doubt->hops.hop;
    fb_real by_bins = fb_zero();
    fb_real readings = fb_zero();
    fb_real learned = fb_zero();
    for (int g = 0; g < doubt->hops.groups; g++) {
        const fb_mask is_bin = fb_within(g, 0, doubt->hops.bins);
        const fb_real omega = fb_where(is_bin, fb_scale(fb_bin_numbers(g), PI / hop));
        const fb_real weight = fb_mul(fb_scale(omega, WEIGHT), doubt->per_noise[g]);
        const fb_real by_bin = fb_mul(fb_mul(weight, omega), errors->estimate[g]);
        by_bins = fb_add(by_bins, by_bin);
        readings = fb_mac(readings, weight, errors->cross[g].im);
        learned = fb_mac(learned, by_bin, fb_doubt_learned(doubt, g));
    }
    const float information = fb_sum(by_bins) + FB_TINY;
    const float reading = fb_sum(readings) / information;
    const float kept = 1 - fb_sum(learned) / information;

    const float spread = drift->offset_doubt + 1 / information;
    const float offset_gain = drift->offset_doubt / spread;
    const float rate_gain = drift->joint_doubt / spread;
    const float unread = 1 / information / spread; /* 1 - offset_gain, without its rounding */
    drift->rate_doubt = fmaxf(drift->rate_doubt - rate_gain * drift->joint_doubt, 0);
    drift->joint_doubt *= unread * kept;
    drift->offset_doubt *= unread * kept * kept;
    drift->offset = kept * offset_gain * reading;
    drift->rate = fminf(fmaxf(drift->rate + rate_gain * reading, -MOST * hop), MOST * hop);
}

float fb_drift_step(fb_drift *drift, int hop) {
    const float step = drift->offset + drift->rate;
    drift->offset_doubt +=
        2 * drift->joint_doubt + drift->rate_doubt + squared(JITTER * (float)hop);
    drift->joint_doubt += drift->rate_doubt;
    drift->rate_doubt += squared(WANDER * (float)hop);
    drift->offset = 0;
    return step;
}
