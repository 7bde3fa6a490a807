#include "running.h"

#include <math.h>

#define KEPT_IF_STALE 0.1F

float fb_kept(int frames, float memory) { return expf(-(float)frames / memory); }

fb_history fb_history_layout(fb_arena *arena, const fb_sizes *sizes, fb_stack stack) {
    fb_history history = {.bins = sizes->bins, .groups = sizes->groups, .all_mics = sizes->mics};
    history.depth = FB_TURN + stack.lags[stack.frames - 1];
    history.used = FB_TAKE(arena, sizes->mics, int);
    history.spectra = FB_TAKE(arena, history.depth * sizes->groups * sizes->mics, fb_complex);
    history.columns = FB_TAKE(arena, stack.frames * sizes->mics * FB_TURN, fb_complex);
    return history;
}

void fb_history_reset(fb_history *history, const int *is_alive) {
    history->mics = 0;
    for (int mic = 0; mic < history->all_mics; mic++) {
        if (!is_alive || is_alive[mic]) {
            history->used[history->mics++] = mic;
        }
    }
    FB_CLEAR(history->spectra, history->depth * history->groups * history->mics);
    history->latest = 0;
    history->waiting = 0;
    history->turn = FB_TURN - 1;
}

FB_KERNEL int fb_history_push(fb_history *history, const fb_complex *spectra) {
    history->latest = (history->latest + 1) % history->depth;
    fb_complex *x = history->spectra + history->latest * history->groups * history->mics;
    fb_real power = fb_zero();
    for (int group = 0; group < history->groups; group++) {
        for (int i = 0; i < history->mics; i++, x++) {
            *x = spectra[history->used[i] * history->groups + group];
            power = fb_add(power, fb_power(*x));
        }
    }
    if (fb_sum(power) <= FB_TINY) {
        return 0;
    }
    history->waiting += history->waiting < FB_TURN;
    history->turn = (history->turn + 1) % FB_TURN;
    history->first = history->turn * history->groups / FB_TURN;
    history->end = (history->turn + 1) * history->groups / FB_TURN;
    return 1;
}

FB_KERNEL void fb_pick_vector(fb_complex *out, const fb_history *history, const fb_complex *table,
                              int group) {
    for (int i = 0; i < history->mics; i++) {
        out[i] = table[group * history->all_mics + history->used[i]];
    }
}

FB_KERNEL void fb_pick_matrix(fb_complex *out, const fb_history *history, const fb_complex *table,
                              int group) {
    const fb_complex *matrix = table + group * fb_triangle(history->all_mics);
    for (int i = 0; i < history->mics; i++) {
        for (int j = 0; j <= i; j++) {
            *out++ = matrix[fb_triangle(history->used[i]) + history->used[j]];
        }
    }
}

fb_running fb_running_layout(fb_arena *arena, int groups, fb_stack stack, float memory) {
    fb_running running = {.stack = stack, .kept = fb_kept(FB_TURN, memory)};
    running.roots = FB_TAKE(arena, FB_TURN * groups, fb_real);
    return running;
}

void fb_running_break_off(fb_running *running, const fb_history *history) {
    FB_CLEAR(running->roots, FB_TURN * history->groups);
}

float fb_running_kept(const fb_running *running, int is_stale) {
    return is_stale ? KEPT_IF_STALE * running->kept : running->kept;
}

/* Put the stacks that wait, times the roots of their shares, side by side in `columns`. */
static void line_up(const fb_running *running, fb_history *history, int group) {
    for (int age = 0; age < FB_TURN; age++) {
        const int turn = (history->turn - age + FB_TURN) % FB_TURN;
        const fb_real root = running->roots[turn * history->groups + group];
        fb_complex *entry = history->columns + age;
        for (int frame = 0; frame < running->stack.frames; frame++) {
            const fb_complex *x = fb_past(history, age + running->stack.lags[frame], group);
            for (int mic = 0; mic < history->mics; mic++, entry += FB_TURN) {
                *entry = fb_cscale(x[mic], root);
            }
        }
    }
}

FB_KERNEL const fb_complex *fb_running_update(fb_running *running, fb_history *history, int group,
                                              int is_stale) {
    const int size = running->stack.frames * history->mics;
    fb_complex *sum = running->sums + group * fb_triangle(size);
    line_up(running, history, group);
    fb_fade_and_add(sum, fb_running_kept(running, is_stale), history->columns, size, FB_TURN);
    return sum;
}
