#include "echo_errors.h"

fb_errors fb_errors_layout(fb_arena *arena, const fb_hops *hops) {
    fb_errors errors = {.hops = *hops};
    errors.spectra = FB_TAKE(arena, hops->mics * hops->groups, fb_complex);
    errors.mean = FB_TAKE(arena, hops->groups, fb_complex);
    errors.error = FB_TAKE(arena, hops->groups, fb_real);
    errors.estimate = FB_TAKE(arena, hops->groups, fb_real);
    errors.heard = FB_TAKE(arena, hops->groups, fb_real);
    errors.cross = FB_TAKE(arena, hops->groups, fb_complex);
    return errors;
}

FB_KERNEL void fb_errors_find(const fb_errors *errors, const float *left, const float *echo) {
    const fb_errors sums = *errors;
    const fb_hops *hops = &sums.hops;
    const fb_real share = fb_all(1 / (float)hops->mics);
    fb_complex *y = hops->spectrum;
    for (int g = 0; g < hops->groups; g++) {
        sums.error[g] = sums.estimate[g] = sums.heard[g] = fb_all(FB_TINY);
        sums.cross[g] = sums.mean[g] = fb_czero();
    }
    for (int m = 0; m < hops->mics; m++) {
        fb_complex *e = &sums.spectra[m * hops->groups];
        fb_hops_forward(&errors->hops, NULL, &left[m * hops->row], e);
        fb_hops_forward(&errors->hops, NULL, &echo[m * hops->row], y);
        for (int g = 0; g < hops->groups; g++) {
            const fb_complex part = fb_cscale(e[g], share);
            sums.mean[g] = fb_cadd(sums.mean[g], part);
            sums.error[g] = fb_add(sums.error[g], fb_dot(part, e[g]));
            sums.estimate[g] = fb_mac(sums.estimate[g], fb_power(y[g]), share);
            sums.heard[g] = fb_mac(sums.heard[g], fb_power(fb_cadd(e[g], y[g])), share);
            sums.cross[g] = fb_cmac_conj(sums.cross[g], y[g], part);
        }
    }
}
