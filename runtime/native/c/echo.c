#include "echo.h"

#include "echo_canceller.h"
#include "echo_left.h"

#define MARGIN 4.0F
#define LAPSE_HOPS 30
#define ALIKE 0.7F

typedef struct {
    fb_canceller canceller;
    fb_left left;
    fb_real *heard; /* scratch, [groups] */
    /* For other threads. Each is written whole, and makes sense with any value of the other. */
    volatile fb_echo_fault fault;
    volatile float late_samples;
} fb_echo;

static void *layout(fb_arena *arena, const void *tables, const fb_sizes *sizes) {
    fb_echo echo = {.canceller = fb_canceller_layout(arena, tables, sizes)};
    echo.left = fb_left_layout(arena, sizes->bins);
    echo.heard = FB_TAKE(arena, sizes->groups, fb_real);
    return fb_keep(arena, &echo, sizeof echo);
}

static void publish(fb_echo *echo) {
    echo->late_samples = echo->canceller.search->late_samples;
    echo->fault = fb_search_fault(echo->canceller.search);
}

fb_echo_fault fb_echo_problem(const void *state, float *late_samples) {
    const fb_echo *echo = state;
    const fb_echo_fault fault = echo->fault;
    if (late_samples) {
        *late_samples = echo->late_samples;
    }
    return fault;
}

static void reset(void *state) {
    fb_echo *echo = state;
    fb_canceller_reset(&echo->canceller);
    fb_left_reset(&echo->left);
    publish(echo);
}

static void take_over(void *state, void *old) {
    const fb_canceller *to = &((fb_echo *)state)->canceller;
    const fb_canceller *from = &((fb_echo *)old)->canceller;
    if (to->hops.hop == from->hops.hop && to->hops.mics == from->hops.mics &&
        to->hops.channels == from->hops.channels && to->hops.parts == from->hops.parts) {
        memcpy(to->everything.start, from->everything.start, to->everything.bytes);
        publish(state);
    }
}

static void prepare(void *state, float *input, int start, int count) {
    fb_echo *echo = state;
    fb_canceller_cancel(&echo->canceller, &input[start], count);
    publish(echo);
}

static void find_heard(const fb_frame *frame, fb_real *heard) {
    const fb_sizes *sizes = &frame->sizes;
    for (int g = 0; g < sizes->groups; g++) {
        fb_real sum = fb_zero();
        for (int m = 0; m < sizes->mics; m++) {
            sum = fb_add(sum, fb_power(frame->mics[m * sizes->groups + g]));
        }
        heard[g] = fb_scale(sum, 1 / (float)sizes->mics);
    }
}

/* Whether a group of bins comes by one of the direct paths, as distortion of any kind does. */
FB_INLINE fb_mask is_from_loudspeaker(const fb_echo *echo, const fb_frame *frame, int g) {
    const fb_hops *hops = &echo->canceller.hops;
    const fb_real heard = fb_scale(echo->heard[g], (float)hops->mics);
    fb_mask is_alike = fb_mask_all(0);
    for (int c = 0; c < hops->channels; c++) {
        const fb_complex *direct = &echo->canceller.paths.weights[c * hops->mics * hops->groups];
        fb_complex along = fb_czero();
        fb_real size = fb_zero();
        for (int m = 0; m < hops->mics; m++) {
            const fb_complex path = direct[m * hops->groups + g];
            along = fb_cmac_conj(along, frame->mics[m * frame->sizes.groups + g], path);
            size = fb_add(size, fb_power(path));
        }
        const fb_real least = fb_scale(fb_mul(size, heard), ALIKE);
        is_alike = fb_or(is_alike, fb_greater(fb_power(along), least));
    }
    return is_alike;
}

FB_KERNEL static void tell_what_is_left(const fb_echo *echo, fb_frame *frame) {
    const fb_trust *trust = &echo->canceller.model->trust;
    const fb_real *estimate = echo->canceller.errors.estimate;
    const fb_real *missed = echo->canceller.doubt.missed;
    const float everywhere = fb_extent_of_bins(estimate, frame->sizes.bins).mean;
    const float misfit = fb_trust_misfit(trust);
    const int is_modelled = trust->useless_hops < LAPSE_HOPS;
    find_heard(frame, echo->heard);
    if (is_modelled) {
        fb_left_update(&echo->left, echo->heard, estimate, missed, frame->echo);
    }
    for (int g = 0; g < frame->sizes.groups; g++) {
        const fb_mask is_bin = fb_within(g, 0, frame->sizes.bins);
        fb_real likely = fb_add(estimate[g], missed[g]);
        if (is_modelled) {
            const fb_real kept = trust->is_useful ? fb_zero() : estimate[g];
            frame->echo[g] = fb_where(is_bin, fb_add(frame->echo[g], kept));
            likely = fb_mac(frame->echo[g], estimate[g], fb_all(misfit));
        }
        const fb_mask is_alike = is_from_loudspeaker(echo, frame, g);
        likely = fb_add(likely, fb_where(is_alike, fb_plus(estimate[g], everywhere)));
        const fb_mask is_echo = fb_less(echo->heard[g], fb_scale(likely, MARGIN));
        frame->is_echo[g] = fb_or(frame->is_echo[g], fb_and(is_bin, is_echo));
    }
}

static void update(void *state, fb_frame *frame) {
    const fb_echo *echo = state;
    const fb_canceller *canceller = &echo->canceller;
    const int blind_bins = fb_canceller_is_blind(canceller) ? frame->sizes.bins : 0;
    for (int g = 0; g < frame->sizes.groups; g++) {
        frame->echo[g] = fb_zero();
        frame->is_echo[g] = fb_within(g, 0, blind_bins);
    }
    const int is_known = canceller->model->trust.is_useful || canceller->search->is_found;
    if (canceller->progress->has_learned && is_known) {
        tell_what_is_left(echo, frame);
    }
}

const fb_stage fb_echo_stage = {
    .layout = layout, .reset = reset, .update = update, .prepare = prepare, .take_over = take_over};
