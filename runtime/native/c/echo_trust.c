#include "echo_trust.h"

#include <math.h>

#define PROOF 1.0F
#define MOST_PROOF 3.0F
#define SURE 2.0F
#define FIT_STEP 0.3F
#define CHANCE_FIT 0.25F
#define CLEAR_FIT 0.65F
#define LEAST_CHANGE 0.25F
#define MOST_FALL 0.5F

FB_KERNEL void fb_trust_update(fb_trust *trust, const fb_doubt *doubt, const fb_errors *errors) {
    const int bins = doubt->hops.bins;
    fb_real gained = fb_zero();
    fb_real cosines = fb_zero();
    fb_real along = fb_zero();
    fb_real whole = fb_zero();
    for (int g = 0; g < doubt->hops.groups; g++) {
        const fb_real error = errors->error[g];
        const fb_real estimate = errors->estimate[g];
        const fb_real cross = errors->cross[g].re;
        const fb_real unsure = fb_mac(estimate, doubt->missed[g], fb_all(SURE));
        const fb_real sure = fb_where(fb_within(g, 0, bins), fb_div(estimate, unsure));
        const fb_real weight = fb_div(sure, fb_add(error, estimate));
        gained = fb_add(gained, fb_sub(fb_log(errors->heard[g]), fb_log(error)));
        cosines = fb_mac(cosines, sure, fb_mul(fb_mul(cross, fb_rsqrt(error)), fb_rsqrt(estimate)));
        along = fb_mac(along, weight, cross);
        whole = fb_mac(whole, weight, estimate);
    }
    trust->proof = fminf(fmaxf(trust->proof + fb_sum(gained) / (float)bins, -PROOF), MOST_PROOF);
    trust->is_useful = trust->proof > (trust->is_useful ? 0 : PROOF);
    trust->useless_hops = trust->is_useful ? 0 : fb_counted(trust->useless_hops);

    const float fit = fb_sum(cosines) / (float)bins;
    const float change = fb_sum(along) / (fb_sum(whole) + FB_TINY);
    const int is_plain = fabsf(fit) > CLEAR_FIT && fabsf(change) > LEAST_CHANGE;
    trust->fit += FIT_STEP * (fit - trust->fit);
    trust->change = is_plain ? fmaxf(change, -MOST_FALL) : 0;
}

float fb_trust_misfit(const fb_trust *trust) {
    return fabsf(trust->fit) > CHANCE_FIT ? trust->fit * trust->fit : 0;
}
