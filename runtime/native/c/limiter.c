#include "limiter.h"

#include <math.h>

/* It lets go from at most 40 dB down, so that a corrupt sample is soon forgotten. */
#define DEEPEST 0.01F

fb_limiter fb_limiter_layout(fb_arena *arena, const fb_limiter_tables *tables,
                             const fb_sizes *sizes) {
    fb_limiter limiter = {.tables = tables, .channels = sizes->channels, .hop = sizes->hop};
    limiter.filling = FB_TAKE(arena, sizes->channels * tables->step, float);
    limiter.waiting = FB_TAKE(arena, sizes->channels * tables->step, float);
    return limiter;
}

void fb_limiter_reset(fb_limiter *limiter) {
    FB_CLEAR(limiter->filling, limiter->channels * limiter->tables->step);
    FB_CLEAR(limiter->waiting, limiter->channels * limiter->tables->step);
    limiter->gain = limiter->share = limiter->start = limiter->end = 1;
    limiter->peak = limiter->last_peak = 0;
    limiter->filled = 0;
}

/* Swap samples within one step for those of two steps ago, which get their gain. */
static void exchange(fb_limiter *limiter, float *audio, float *held, int count) {
    const float start = limiter->start;
    const float slope = (limiter->end - start) / (float)limiter->tables->step;
    float peak = limiter->peak;
    for (int n = 0; n < count; n++) {
        const float sample = audio[n];
        audio[n] = held[n] * (start + slope * (float)(limiter->filled + n + 1));
        held[n] = sample;
        peak = fabsf(sample) > peak ? fabsf(sample) : peak;
    }
    limiter->peak = peak;
}

static void end_step(fb_limiter *limiter) {
    const fb_limiter_tables *tables = limiter->tables;
    const float peak = limiter->gain * fmaxf(limiter->peak, limiter->last_peak);
    const float room = tables->ceiling / fmaxf(peak, tables->ceiling);
    limiter->share = fminf(room, fmaxf(limiter->share, DEEPEST) * tables->release);
    limiter->start = limiter->end;
    limiter->end = limiter->gain * limiter->share;
    limiter->last_peak = limiter->peak;
    limiter->peak = 0;
    limiter->filled = 0;

    float *full = limiter->filling;
    limiter->filling = limiter->waiting;
    limiter->waiting = full;
}

void fb_limiter_apply(fb_limiter *limiter, float *audio, int count) {
    const int step = limiter->tables->step;
    for (int done = 0; done < count;) {
        const int room = step - limiter->filled;
        const int part = count - done < room ? count - done : room;
        for (int channel = 0; channel < limiter->channels; channel++) {
            exchange(limiter, &audio[channel * limiter->hop + done],
                     &limiter->filling[channel * step + limiter->filled], part);
        }
        done += part;
        limiter->filled += part;
        if (limiter->filled == step) {
            end_step(limiter);
        }
    }
}
