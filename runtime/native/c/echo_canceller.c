#include "echo_canceller.h"

#include <math.h>

#define PER_PEAK 6.0F
#define PER_MISFIT 1.0F
#define SEARCHING 0.1F
#define FOUND 5.0F
#define FOUND_HOPS 10
#define YOUNG_HOPS 30
#define STUCK_HOPS 90
#define MOST_LOST 0.9F
#define OFFSET_STEP 0.05F

static fb_memory taken_since(const fb_arena *arena, size_t used) {
    return (fb_memory){arena->memory ? &arena->memory[used] : NULL, arena->used - used};
}

fb_canceller fb_canceller_layout(fb_arena *arena, const fb_echo_tables *tables,
                                 const fb_sizes *sizes) {
    const fb_hops hops = fb_hops_layout(arena, sizes, tables->parts, &tables->fft);
    fb_fft *lags_fft = fb_fft_layout(arena, &tables->lags_fft);
    const size_t start = arena->used;
    fb_canceller c = {.hops = hops};
    c.model = FB_TAKE(arena, 1, fb_echo_model);
    c.paths = fb_paths_layout(arena, &hops, tables->turns);
    c.doubt = fb_doubt_layout(arena, &hops, tables->expected);
    c.speaker = fb_loudspeaker_layout(arena, &hops, tables->knees);
    c.learned = taken_since(arena, start);

    c.progress = FB_TAKE(arena, 1, fb_echo_progress);
    c.search = FB_TAKE(arena, 1, fb_search);
    c.lags = fb_lags_layout(arena, &hops, lags_fft, tables->lags_fft.size / 2, tables->window);
    c.lost = fb_lost_layout(arena, &hops);
    c.errors = fb_errors_layout(arena, &hops);
    c.source = fb_source_layout(arena, &hops);
    c.mics = FB_TAKE(arena, hops.mics * hops.row, float);
    c.echo = FB_TAKE(arena, hops.mics * hops.row, float);
    c.left = FB_TAKE(arena, hops.mics * hops.row, float);
    c.offsets = FB_TAKE(arena, hops.mics, float);
    c.streams = FB_TAKE(arena, (FB_LAGS_SIGNALS + hops.channels) * hops.row, float);
    c.scale = FB_TAKE(arena, hops.groups, fb_real);
    c.everything = taken_since(arena, start);
    return c;
}

static void start_model(const fb_canceller *c, double delay) {
    memset(c->learned.start, 0, c->learned.bytes);
    fb_delay_set(&c->model->delay, delay);
    fb_drift_start(&c->model->drift, c->hops.hop);
    fb_loudspeaker_start(&c->speaker);
}

void fb_canceller_reset(const fb_canceller *canceller) {
    memset(canceller->everything.start, 0, canceller->everything.bytes);
    start_model(canceller, 0);
}

int fb_canceller_is_blind(const fb_canceller *canceller) {
    const int is_young = canceller->search->is_found && canceller->model->hops < YOUNG_HOPS;
    return (fb_search_is_new(canceller->search) || is_young) && !canceller->model->trust.is_useful;
}

/* `out` gets the mic less as much of its echo as is trusted, and `left` gets it less all. */
static void subtract(const fb_canceller *c, int mic, int from, int to, float *out) {
    const int row = mic * c->hops.row;
    const float was = (float)c->progress->was_useful;
    const float slope = ((float)c->model->trust.is_useful - was) / (float)(c->hops.hop - 1);
    fb_real lost = fb_zero();
    for (int n = from; n < to; n += FB_LANES) {
        const fb_real heard = fb_load(&c->mics[row + n]);
        const fb_real echo = fb_clip(fb_load(&c->echo[row + n]), -FB_ECHO_LOUDEST, FB_ECHO_LOUDEST);
        const fb_mask is_lost = fb_is_lost(&c->lost, mic, n, heard, echo);
        const fb_real share = fb_plus(fb_scale(fb_plus(fb_bin_numbers(0), (float)n), slope), was);
        fb_store(&c->hops.samples[n], fb_msub(heard, share, fb_select(is_lost, heard, echo)));
        fb_store(&c->left[row + n],
                 fb_select(is_lost, fb_all(c->offsets[mic]), fb_sub(heard, echo)));
        lost = fb_add(lost, fb_where(fb_and(is_lost, fb_within(0, 0, to - n)), fb_all(1)));
    }
    c->progress->lost += (int)fb_sum(lost);
    FB_COPY(out, &c->hops.samples[from], to - from);
}

static void remove_offsets(const fb_canceller *c) {
    for (int m = 0; m < c->hops.mics; m++) {
        float *left = &c->left[m * c->hops.row];
        const fb_extent extent = fb_extent_of(left, c->hops.hop);
        const float offset = c->offsets[m] + OFFSET_STEP * (extent.mean - c->offsets[m]);
        c->offsets[m] = fminf(fmaxf(offset, extent.least), extent.most);
        for (int n = 0; n < c->hops.hop; n += FB_LANES) {
            fb_store(&left[n], fb_plus(fb_load(&left[n]), -c->offsets[m]));
        }
    }
}

/* The share of the error that is to be taken for echo which the paths have yet to learn. */
static float unexplained(const fb_canceller *c) {
    const fb_trust *trust = &c->model->trust;
    const float after_finding = c->model->hops < FOUND_HOPS ? FOUND : 0;
    const float while_searching = trust->is_useful ? 0 : SEARCHING;
    const float shown =
        fmaxf(PER_PEAK * c->search->unexplained, PER_MISFIT * fb_trust_misfit(trust));
    return fmaxf(c->search->is_found ? after_finding : while_searching, shown);
}

/* What the paths are to be multiplied by, or NULL if they are right as they are. */
static const fb_real *scale_of_paths(const fb_canceller *c) {
    const fb_trust *trust = &c->model->trust;
    if (trust->is_useful && trust->change == 0) {
        return NULL;
    }
    for (int g = 0; g < c->hops.groups; g++) {
        const fb_real kept = trust->is_useful ? fb_all(1) : c->doubt.warranted[g];
        c->scale[g] = fb_scale(kept, 1 + trust->change);
    }
    return c->scale;
}

/* All but the paths learn here. They do as the next hop starts. */
static void learn(const fb_canceller *c) {
    fb_echo_model *model = c->model;
    fb_errors_find(&c->errors, c->left, c->echo);
    fb_doubt_weigh(&c->doubt, &c->source.played, &c->errors, unexplained(c));
    fb_trust_update(&model->trust, &c->doubt, &c->errors);
    model->hops = fb_counted(model->hops);
    if (!model->trust.is_useful) {
        return;
    }
    for (int ch = 0; ch < c->hops.channels; ch++) {
        const float *span = fb_delay_span(&model->delay, fb_source_given(&c->source, ch));
        fb_delay_interpolate(&model->delay, span, 0, c->hops.hop,
                             fb_loudspeaker_input(&c->speaker, ch));
    }
    fb_loudspeaker_learn(&c->speaker, &c->paths, &c->doubt);
    if (model->hops > YOUNG_HOPS) {
        fb_drift_read(&model->drift, &c->doubt, &c->errors);
    }
}

static void follow_clock(const fb_canceller *c) {
    fb_delay *delay = &c->model->delay;
    if (delay->samples >= FB_LEAST_REACH) {
        const double moved = delay->samples + (double)fb_drift_step(&c->model->drift, c->hops.hop);
        fb_delay_set(delay, fmin(fmax(moved, FB_LEAST_REACH), FB_ECHO_MOST_HOPS * c->hops.hop));
    }
}

static void mean_of_mics(const fb_hops *hops, const float *rows, float *mean) {
    for (int n = 0; n < hops->hop; n += FB_LANES) {
        fb_real sum = fb_zero();
        for (int m = 0; m < hops->mics; m++) {
            sum = fb_add(sum, fb_load(&rows[m * hops->row + n]));
        }
        fb_store(&mean[n], fb_scale(sum, 1 / (float)hops->mics));
    }
}

static void search(const fb_canceller *c) {
    const fb_hops *hops = &c->hops;
    mean_of_mics(hops, c->mics, &c->streams[FB_LAGS_MICS * hops->row]);
    mean_of_mics(hops, c->left, &c->streams[FB_LAGS_ERRORS * hops->row]);
    for (int ch = 0; ch < hops->channels; ch++) {
        FB_COPY(&c->streams[(FB_LAGS_SIGNALS + ch) * hops->row], fb_source_given(&c->source, ch),
                hops->hop);
    }
    if (fb_lags_add(&c->lags, c->streams)) {
        const int is_stuck = c->model->trust.useless_hops > STUCK_HOPS;
        const float old = is_stuck ? FB_NO_DELAY : (float)c->model->delay.samples;
        const int delay = fb_search_new_delay(c->search, &c->lags, old);
        if (delay != FB_NO_DELAY) {
            start_model(c, delay);
        }
    }
}

/* Sound that is absurd in several ways at once could overflow a float, and nothing would fade. */
static int is_sane(const fb_canceller *c) {
    float sum = fb_extent_of_bins(c->doubt.missed, c->hops.bins).mean;
    for (int m = 0; m < c->hops.mics; m++) {
        sum += c->echo[m * c->hops.row] * c->echo[m * c->hops.row];
    }
    return isfinite(sum + fb_extent_of(c->speaker.coefficients, FB_CURVE_TERMS).mean);
}

static void start_hop(const fb_canceller *c) {
    const fb_lesson lesson = {&c->errors, &c->doubt, scale_of_paths(c)};
    /* A model that the search has just started must not learn from the old one's errors. */
    const int is_taught = c->progress->has_learned && c->model->hops > 0;
    fb_source_next_hop(&c->source);
    fb_paths_advance(&c->paths, &c->source.played, is_taught ? &lesson : NULL, c->echo);
    if (!is_sane(c)) {
        start_model(c, c->model->delay.samples);
        FB_CLEAR(c->echo, c->hops.mics * c->hops.row);
        c->progress->has_learned = 0;
    }
    c->progress->filled = c->progress->lost = 0;
}

static void end_hop(const fb_canceller *c) {
    fb_echo_progress *progress = c->progress;
    const fb_sounding *sounding = c->source.sounding;
    const int is_gap = (float)progress->lost >= MOST_LOST * (float)(c->hops.mics * c->hops.hop);
    progress->was_useful = c->model->trust.is_useful;
    remove_offsets(c);
    fb_lost_end_hop(&c->lost, c->mics);
    fb_search_count(c->search, fb_source_end_hop(&c->source), progress->was_useful);
    progress->has_learned = sounding->ringing && !is_gap;
    if (progress->has_learned) {
        learn(c);
    }
    follow_clock(c);
    if (sounding->ringing || sounding->pending) {
        search(c);
    }
    start_hop(c);
}

/* Samples `from` to `to` of the present hop, which start each row of `audio`. */
static void cancel(const fb_canceller *c, float *audio, int from, int to) {
    const fb_hops *hops = &c->hops;
    for (int ch = 0; ch < hops->channels; ch++) {
        float *given = fb_source_given(&c->source, ch);
        FB_COPY(&given[from], &audio[(hops->mics + ch) * hops->hop], to - from);
        const float *played =
            fb_source_play(&c->source, &c->speaker, &c->model->delay, ch, from, to);
        fb_paths_add_present(&c->paths, ch, played, from, to, c->echo);
    }
    for (int m = 0; m < hops->mics; m++) {
        FB_COPY(&c->mics[m * hops->row + from], &audio[m * hops->hop], to - from);
    }
    fb_lost_hear(&c->lost, c->mics, from, to);
    for (int m = 0; m < hops->mics; m++) {
        subtract(c, m, from, to, &audio[m * hops->hop]);
    }
}

FB_KERNEL void fb_canceller_cancel(const fb_canceller *canceller, float *audio, int count) {
    for (int done = 0; done < count;) { /* after a take-over, its hops are not the chain's */
        const int from = canceller->progress->filled;
        const int to = fb_fewer(from + count - done, canceller->hops.hop);
        cancel(canceller, &audio[done], from, to);
        done += to - from;
        canceller->progress->filled = to;
        if (to == canceller->hops.hop) {
            end_hop(canceller);
        }
    }
}
