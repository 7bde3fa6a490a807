#include "dereverb.h"

#include "minimum_power.h"

typedef struct {
    int mics;
    int size; /* of the past frames, side by side */
    fb_history history;
    fb_weighted covariance;
    fb_complex *weights; /* [groups][mics][size] */
    fb_real *power;      /* [groups]: that is left at a mic */
} dereverb;

static void *layout(fb_arena *arena, const void *given, const fb_sizes *sizes) {
    const fb_dereverb_tables *tables = given;
    const fb_stack stack = {tables->frames, tables->lags};
    dereverb stage = {.mics = sizes->mics, .size = (stack.frames - 1) * sizes->mics};
    stage.history = fb_history_layout(arena, sizes, stack);
    stage.covariance = fb_weighted_layout(arena, sizes, stack, tables->memory);
    stage.weights = FB_TAKE(arena, sizes->groups * stage.mics * stage.size, fb_complex);
    stage.power = FB_TAKE(arena, sizes->groups, fb_real);
    return fb_keep(arena, &stage, sizeof stage);
}

static void reset(void *state) {
    dereverb *stage = state;
    fb_history_reset(&stage->history, NULL);
    fb_weighted_reset(&stage->covariance, &stage->history);
    FB_CLEAR(stage->weights, stage->history.groups * stage->mics * stage->size);
}

FB_KERNEL static void subtract_prediction(dereverb *stage, fb_complex *mics) {
    const fb_history *history = &stage->history;
    const fb_stack stack = stage->covariance.running.stack;
    const fb_complex *weights = stage->weights;
    for (int group = 0; group < history->groups; group++) {
        fb_real power = fb_zero();
        for (int mic = 0; mic < stage->mics; mic++, weights += stage->size) {
            fb_complex *x = &mics[mic * history->groups + group];
            *x = fb_csub(*x, fb_filtered(history, stack, 1, group, weights));
            power = fb_add(power, fb_power(*x));
        }
        stage->power[group] = fb_scale(power, 1 / (float)stage->mics);
    }
}

static void update(void *state, fb_frame *frame) {
    dereverb *stage = state;
    fb_history *history = &stage->history;
    const int is_heard = fb_history_push(history, frame->mics);
    subtract_prediction(stage, frame->mics);
    if (!is_heard) {
        fb_running_break_off(&stage->covariance.running, history);
        return;
    }
    fb_weighted_add(&stage->covariance, history, stage->power, NULL);
    for (int group = history->first; group < history->end; group++) {
        fb_complex *weights = stage->weights + group * stage->mics * stage->size;
        fb_prediction_weights(weights, &stage->covariance, history, group);
    }
}

const fb_stage fb_dereverb_stage = {.layout = layout, .reset = reset, .update = update};
