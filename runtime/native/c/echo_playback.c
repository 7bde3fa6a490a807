#include "echo_playback.h"

#include <math.h>

#define SHARPNESS 6.0F
#define PI 3.14159265F

FB_KERNEL void fb_delay_set(fb_delay *delay, double samples) {
    static const float alternating[FB_LANES] = {1, -1, 1, -1, 1, -1, 1, -1};
    const int below = (int)samples;
    const int reach = fb_fewer(below + 1, FB_MOST_REACH);
    delay->samples = samples;
    delay->whole = below + 1 - reach;
    delay->taps = 2 * reach;

    /* Taps lie whole samples apart, so their sines differ only in sign. That of the tap nearest to
     * the delay is the most precise. */
    const int nearest = (int)(samples + 0.5);
    const int centre = nearest - delay->whole;
    const float fraction = (float)(samples - nearest);
    const float sine = (centre % 2 ? -1.0F : 1.0F) * sinf(PI * fraction) / PI;
    for (int g = 0; g < fb_groups(delay->taps); g++) {
        const fb_real away = fb_plus(fb_sub(fb_all((float)centre), fb_bin_numbers(g)), fraction);
        const fb_mask is_off = fb_greater(fb_abs(away), fb_zero());
        const fb_real sinc =
            fb_div(fb_scale(fb_load(alternating), sine), fb_select(is_off, away, fb_all(1)));
        const fb_real out = fb_scale(away, 1 / (float)reach);
        const fb_real arc = fb_sqrt(fb_max(fb_msub(fb_all(1), out, out), fb_zero()));
        const fb_real window = fb_exp(fb_scale(fb_plus(arc, -1), SHARPNESS));
        fb_store(&delay->kernel[g * FB_LANES], fb_mul(fb_select(is_off, sinc, fb_all(1)), window));
    }
}

FB_KERNEL void fb_delay_interpolate(const fb_delay *delay, const float *span, int from, int to,
                                    float *out) {
    for (int n = from; n < to; n += FB_ECHO_TILE) {
        FB_CLEAR(&out[n], FB_ECHO_TILE);
        fb_convolve(&span[n + delay->taps - 1], delay->kernel, delay->taps, FB_ONE_ROW,
                    FB_ECHO_TILE, &out[n]);
    }
}
