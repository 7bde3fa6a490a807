/* Statistics of a stream of spectra, with the work spread evenly over its frames. The model is
 * core/dsp/running.py.
 *
 * Each group of bins has its turn once in FB_TURN frames. Until then those frames wait in one
 * history, which every covariance reads, and a covariance notes only what share of each it takes.
 */
#ifndef FB_RUNNING_H
#define FB_RUNNING_H

#include "hermitian.h"

#define FB_TURN 12

/* The latest frames of the mics that are in use. Vectors and matrices span only those mics. */
typedef struct {
    int bins, groups;
    int all_mics;        /* that a frame or a table has */
    int mics;            /* in use */
    int *used;           /* [mics]: which they are */
    int depth, latest;   /* in frames */
    fb_complex *spectra; /* [depth][groups][mics] */
    int turn;            /* the latest frame's, up to FB_TURN */
    int waiting;         /* frames that a group takes in at its turn: fewer only at the start */
    int first, end;      /* the groups whose turn it is */
    fb_complex *columns; /* [stack][FB_TURN], to work in */
} fb_history;

/* The frames that came so many hops ago, side by side as if they were more mics. */
typedef struct {
    int frames;
    const int *lags; /* [frames], rising from 0 */
} fb_stack;

FB_INLINE fb_stack fb_present(void) {
    static const int no_lag = 0;
    const fb_stack stack = {1, &no_lag};
    return stack;
}

/* The sum of shares * x x^H over such stacks, in which each fades to 1/e over a memory. */
typedef struct {
    fb_stack stack;
    float kept;       /* from one turn to the next */
    fb_real *roots;   /* [FB_TURN][groups]: of the shares, which must bring x to about unit power */
    fb_complex *sums; /* [groups][triangle] */
} fb_running;

/* What is left after so many `frames`, of what fades to 1/e over `memory`. */
float fb_kept(int frames, float memory);

/* With room for all the mics, and for stacks as long as this one. */
fb_history fb_history_layout(fb_arena *arena, const fb_sizes *sizes, fb_stack stack);

/* Forget all frames, and from now on use the mics that are alive, or all for NULL. */
void fb_history_reset(fb_history *history, const int *is_alive);

/* Take in a frame, [mics][groups]. Unless it is a gap, the turn moves on, and this returns 1. */
int fb_history_push(fb_history *history, const fb_complex *spectra);

/* The mics in one group, so many frames ago. */
FB_INLINE const fb_complex *fb_past(const fb_history *history, int lag, int group) {
    const int slot = history->latest - lag + (lag > history->latest ? history->depth : 0);
    return history->spectra + (slot * history->groups + group) * history->mics;
}

/* w^H x, where x is the stack from its frame `first` on. */
FB_INLINE fb_complex fb_filtered(const fb_history *history, fb_stack stack, int first, int group,
                                 const fb_complex *weights) {
    fb_complex sum = fb_czero();
    for (int frame = first; frame < stack.frames; frame++, weights += history->mics) {
        const fb_complex *x = fb_past(history, stack.lags[frame], group);
        sum = fb_cadd(sum, fb_inner(x, weights, history->mics));
    }
    return sum;
}

/* One group of a table for all the mics, [groups][mics] or [groups][triangle], on those in use. */
void fb_pick_vector(fb_complex *out, const fb_history *history, const fb_complex *table, int group);
void fb_pick_matrix(fb_complex *out, const fb_history *history, const fb_complex *table, int group);

/* It has no `sums` yet, since one may serve several in turn. */
fb_running fb_running_layout(fb_arena *arena, int groups, fb_stack stack, float memory);

/* Drop the frames that wait. This must follow every gap. */
void fb_running_break_off(fb_running *running, const fb_history *history);

/* Give the latest frame the share root^2. */
FB_INLINE void fb_running_add(fb_running *running, const fb_history *history, int group,
                              fb_real root) {
    running->roots[history->turn * history->groups + group] = root;
}

/* What a turn keeps of a sum: little, if what it held is stale. */
float fb_running_kept(const fb_running *running, int is_stale);

/* The sum in a group whose turn it is. */
const fb_complex *fb_running_update(fb_running *running, fb_history *history, int group,
                                    int is_stale);

#endif
