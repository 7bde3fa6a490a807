#include "minimum_power.h"

/* The model gives the reason for each. */
#define NOISE_FRAMES 8.0F
#define BLOCKING 100.0F
#define LEAST_LOADING 0.003F
#define FIRST_LOADING 0.3F
#define MOST_LOADING 10.0F
#define PREDICTION_LOADING 0.001F
#define PREDICTION_FRAMES 60.0F
#define MOST_OVER_MEDIAN 4.0F
#define ROUNDING 1e-5F
#define MOST_STEP 3.5F
#define MOST_EXCESS 5.0F
#define LOADING_EXPONENT 0.8F
#define OF_OUTPUT 0.05F
#define OF_TYPICAL 0.5F
#define OF_STACK 0.003F

fb_weighted fb_weighted_layout(fb_arena *arena, const fb_sizes *sizes, fb_stack stack,
                               float memory) {
    const int entries = fb_triangle(stack.frames * sizes->mics);
    fb_weighted covariance = {.memory = memory};
    covariance.running = fb_running_layout(arena, sizes->groups, stack, memory);
    covariance.running.sums = FB_TAKE(arena, sizes->groups * entries, fb_complex);
    covariance.typical = FB_TAKE(arena, sizes->groups, fb_real);
    covariance.stack_powers = FB_TAKE(arena, sizes->groups, fb_real);
    covariance.heard = FB_TAKE(arena, sizes->groups, float);
    covariance.matrix = FB_TAKE(arena, entries, fb_complex);
    return covariance;
}

void fb_weighted_reset(fb_weighted *covariance, const fb_history *history) {
    const int entries = fb_triangle(covariance->running.stack.frames * history->mics);
    fb_running_break_off(&covariance->running, history);
    FB_CLEAR(covariance->running.sums, history->groups * entries);
    FB_CLEAR(covariance->typical, history->groups);
    FB_CLEAR(covariance->heard, history->groups);
    covariance->count = 0;
}

/* The running geometric mean. */
static fb_real typical_power(fb_weighted *covariance, int group, fb_real power) {
    fb_real *mean = &covariance->typical[group];
    fb_real step = fb_sub(fb_log(fb_plus(power, FB_TINY)), *mean);
    if (covariance->count > 1) {
        step = fb_clip(step, -MOST_STEP, MOST_STEP);
    }
    *mean = fb_mac(*mean, step, fb_all(1 / covariance->count));
    return fb_exp(*mean);
}

static fb_real stack_power(const fb_history *history, fb_stack stack, int group) {
    fb_real sum = fb_zero();
    for (int frame = 0; frame < stack.frames; frame++) {
        const fb_complex *x = fb_past(history, stack.lags[frame], group);
        sum = fb_add(sum, fb_squared_norm(x, history->mics));
    }
    return sum;
}

FB_KERNEL void fb_weighted_add(fb_weighted *covariance, const fb_history *history,
                               const fb_real *power, const fb_real *share) {
    const fb_stack stack = covariance->running.stack;
    const float of_stack = OF_STACK / (float)(stack.frames * history->mics);
    const float count = covariance->count + 1;
    covariance->count = count < covariance->memory ? count : covariance->memory;
    for (int group = 0; group < history->groups; group++) {
        const fb_real typical = typical_power(covariance, group, power[group]);
        const fb_real stacked = stack_power(history, stack, group);
        covariance->stack_powers[group] = stacked;
        const fb_real least = fb_add(fb_scale(typical, OF_TYPICAL), fb_scale(stacked, of_stack));
        const fb_real own = fb_plus(share ? share[group] : fb_all(1), OF_OUTPUT);
        const fb_real variance = fb_plus(fb_mac(least, own, power[group]), FB_TINY);
        fb_running_add(&covariance->running, history, group, fb_rsqrt(variance));
    }
}

/* The lower median of the diagonal. Counting finds it in every lane at once, as no sort would. */
static fb_real median_power(const fb_complex *matrix, int mics) {
    const int middle = (mics - 1) / 2;
    fb_real median = fb_all(1 / FB_TINY);
    for (int i = 0; i < mics; i++) {
        const fb_real power = matrix[fb_diagonal(i)].re;
        fb_real above = fb_zero();
        for (int j = 0; j < mics; j++) {
            above = fb_add(above, fb_where(fb_less(power, matrix[fb_diagonal(j)].re), fb_all(1)));
        }
        const fb_mask is_high = fb_less(above, fb_all((float)(mics - middle)));
        median = fb_select(is_high, fb_min(power, median), median);
    }
    return median;
}

/* Take a group's turn. `scale` brings the sum to a power at each mic of 1 for each frame in it. */
static const fb_complex *take_turn(fb_weighted *covariance, fb_history *history, int group,
                                   int is_stale, fb_real *scale) {
    const fb_complex *sum = fb_running_update(&covariance->running, history, group, is_stale);
    float *heard = &covariance->heard[group];
    *heard = fb_running_kept(&covariance->running, is_stale) * *heard + (float)history->waiting;
    const fb_real most = fb_scale(median_power(sum, history->mics), MOST_OVER_MEDIAN);
    const fb_real power = fb_min(fb_mean_power(sum, history->mics), most);
    *scale = fb_div(fb_all(*heard), fb_plus(power, 1e-9F));
    return sum;
}

/* `size` rows and columns of the sum, from `first` on, scaled. */
static void copy_square(fb_complex *matrix, const fb_complex *sum, int first, int size,
                        fb_real scale) {
    for (int i = 0; i < size; i++) {
        fb_complex *row = matrix + fb_triangle(i);
        fb_scale_all(row, sum + fb_triangle(first + i) + first, scale, i + 1);
        row[i].re = fb_scale(row[i].re, 1 + ROUNDING);
    }
}

/* Zero is always safe: no prediction, or nothing but delay-and-sum. */
static void clear_unless(fb_mask is_sound, fb_complex *weights, int count) {
    for (int i = 0; i < count; i++) {
        weights[i] = fb_cselect(is_sound, weights[i], fb_czero());
    }
}

FB_KERNEL void fb_prediction_weights(fb_complex *weights, fb_weighted *covariance,
                                     fb_history *history, int group) {
    const int mics = history->mics;
    const int size = (covariance->running.stack.frames - 1) * mics;
    fb_real scale;
    const fb_complex *sum = take_turn(covariance, history, group, 0, &scale);
    const float heard = covariance->heard[group];
    const float loading = PREDICTION_LOADING * heard + PREDICTION_FRAMES;
    copy_square(covariance->matrix, sum, mics, size, scale);
    for (int i = 0; i < size; i++) { /* a mic in the wind is loaded at its own level */
        const fb_real power = fb_mul(sum[fb_diagonal(i % mics)].re, scale);
        const fb_real over = fb_max(fb_scale(power, 1 / (MOST_OVER_MEDIAN * heard)), fb_all(1));
        fb_complex *entry = &covariance->matrix[fb_diagonal(i)];
        entry->re = fb_mac(entry->re, over, fb_all(loading));
    }
    fb_cholesky(covariance->matrix, size);
    for (int mic = 0; mic < mics; mic++) {
        fb_complex *own = weights + mic * size;
        for (int i = 0; i < size; i++) {
            own[i] = fb_cscale(sum[fb_triangle(mics + i) + mic], scale);
        }
        fb_solve(own, covariance->matrix, size);
    }
    clear_unless(fb_is_definite(covariance->matrix, size), weights, mics * size);
}

fb_distortionless fb_distortionless_layout(fb_arena *arena, const fb_sizes *sizes, fb_stack stack,
                                           int blocked, const fb_complex *noise, float memory) {
    fb_distortionless filter = {.blocked = blocked, .noise = noise};
    filter.covariance = fb_weighted_layout(arena, sizes, stack, memory);
    filter.loading = FB_TAKE(arena, sizes->groups, fb_real);
    filter.block = FB_TAKE(arena, fb_triangle(sizes->mics), fb_complex);
    return filter;
}

void fb_distortionless_reset(fb_distortionless *filter, const fb_history *history) {
    fb_weighted_reset(&filter->covariance, history);
    for (int group = 0; group < history->groups; group++) {
        filter->loading[group] = fb_all(FIRST_LOADING);
    }
}

/* Add a matrix of the mics to the frames from `first` up to `end`, each with itself. */
static void add_blocks(fb_complex *matrix, const fb_complex *block, int mics, int first, int end) {
    for (int corner = first * mics; corner < end * mics; corner += mics) {
        for (int i = 0; i < mics; i++) {
            fb_complex *row = matrix + fb_triangle(corner + i) + corner;
            for (int j = 0; j <= i; j++) {
                row[j] = fb_cadd(row[j], block[fb_triangle(i) + j]);
            }
        }
    }
}

/* Take a group's turn, and give what is to be minimised: what was heard, the loading, the design's
 * noise, and the price of the talker in the blocked frames. */
static fb_complex *cost_matrix(fb_distortionless *filter, fb_history *history, int group,
                               const fb_complex *look, int is_stale) {
    const int mics = history->mics;
    const int frames = filter->covariance.running.stack.frames;
    fb_complex *matrix = filter->covariance.matrix;
    fb_complex *block = filter->block;
    fb_real scale;
    const fb_complex *sum = take_turn(&filter->covariance, history, group, is_stale, &scale);
    const float heard = filter->covariance.heard[group];
    const fb_real loading = fb_scale(filter->loading[group], heard + NOISE_FRAMES);
    copy_square(matrix, sum, 0, frames * mics, scale);
    fb_add_identity(matrix, loading, frames * mics);

    fb_pick_matrix(block, history, filter->noise, group);
    fb_to_unit_power(block, mics);
    fb_scale_all(block, block, fb_all(NOISE_FRAMES), fb_triangle(mics));
    add_blocks(matrix, block, mics, 0, 1);
    add_blocks(matrix, block, mics, 1 + filter->blocked, frames);
    fb_add_outer(block, fb_all(BLOCKING * heard), look, mics);
    add_blocks(matrix, block, mics, 1, 1 + filter->blocked);
    return matrix;
}

/* Leave of one frame's weights what passes nothing of `look`, which has an RMS of 1. */
static void project_out(fb_complex *weights, const fb_complex *look, int mics) {
    const fb_complex along = fb_cscale(fb_inner(weights, look, mics), fb_all(1 / (float)mics));
    for (int i = 0; i < mics; i++) {
        weights[i] = fb_cmsub(weights[i], look[i], along);
    }
}

/* The loading tracks the least that meets the floor, one step in each turn. */
static fb_real stepped(fb_real loading, fb_real excess) {
    const fb_real log_excess = fb_log(fb_clip(excess, 1 / MOST_EXCESS, MOST_EXCESS));
    const fb_real step = fb_exp(fb_scale(log_excess, LOADING_EXPONENT));
    return fb_clip(fb_mul(loading, step), LEAST_LOADING, MOST_LOADING);
}

FB_KERNEL void fb_distortionless_weights(fb_complex *weights, fb_distortionless *filter,
                                         fb_history *history, int group, const fb_complex *look,
                                         const fb_real *floor, int is_stale) {
    const int mics = history->mics;
    const int size = filter->covariance.running.stack.frames * mics;
    fb_complex *matrix = cost_matrix(filter, history, group, look, is_stale);
    fb_cholesky(matrix, size);
    FB_COPY(weights, look, mics);
    FB_CLEAR(weights + mics, size - mics);
    fb_solve(weights, matrix, size);
    const fb_real passed = fb_plus(fb_inner(weights, look, mics).re, FB_TINY);
    fb_scale_all(weights, weights, fb_div(fb_all(1), passed), size);
    clear_unless(fb_is_definite(matrix, size), weights, size);

    /* Delay-and-sum passes the talker. The rest is orthogonal to it, so the two powers add. */
    const fb_real summed = fb_all(1 / (float)mics);
    for (int frame = 0; frame <= filter->blocked; frame++) {
        project_out(weights + frame * mics, look, mics);
    }
    const fb_real most = fb_div(fb_all(1), fb_plus(*floor, FB_TINY));
    const fb_real room = fb_max(fb_sub(most, summed), fb_all(FB_TINY));
    const fb_real excess = fb_div(fb_squared_norm(weights, size), room);
    filter->loading[group] = stepped(filter->loading[group], excess);
    fb_scale_all(weights, weights, fb_rsqrt(fb_clip(excess, 1, 1 / FB_TINY)), size);
    for (int i = 0; i < mics; i++) {
        weights[i] = fb_cadd(weights[i], fb_cscale(look[i], summed));
    }
}
