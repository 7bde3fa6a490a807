#include "echo_lags.h"

#define MOST_HOPS_EARLY 32
#define ROWS (MOST_HOPS_EARLY + 1 + FB_ECHO_MOST_HOPS)
#define OWN_ROWS (ROWS - MOST_HOPS_EARLY)
#define ALL_ROWS (MOST_HOPS_EARLY + FB_LAGS_SIGNALS * OWN_ROWS)
#define TURNS 4
#define KEPT 0.98F
#define ERRORS_KEPT 0.95F
#define RECENT_STEP 0.3F
#define LEAST_CHANCE 0.3F
#define SIGNIFICANT 8.0F
#define FIRST_ARRIVAL 0.3F
#define EARLY_ODDS 0.5F

fb_lags fb_lags_layout(fb_arena *arena, const fb_hops *hops, fb_fft *fft, int bins,
                       const fb_real *window) {
    const int groups = fb_groups(bins);
    fb_lags lags = {.hops = *hops, .bins = bins, .groups = groups, .window = window, .fft = fft};
    lags.turn = FB_TAKE(arena, 1, int);
    lags.audio = FB_TAKE(arena, (FB_LAGS_SIGNALS + hops->channels) * hops->hop, float);
    lags.recent = FB_TAKE(arena, hops->channels * groups, fb_real);
    lags.mics = FB_TAKE(arena, groups, fb_complex);
    lags.errors = fb_ring_layout(arena, MOST_HOPS_EARLY + 1, groups);
    lags.played = fb_ring_layout(arena, FB_ECHO_MOST_HOPS + 1, hops->channels * groups);
    lags.news = FB_TAKE(arena, FB_ECHO_MOST_HOPS + 1, fb_news);
    lags.cross = FB_TAKE(arena, ALL_ROWS * hops->channels * groups, fb_complex);
    lags.rows = FB_TAKE(arena, ALL_ROWS, fb_lag_row);
    lags.scores = FB_TAKE(arena, 2 * groups, fb_real);
    return lags;
}

FB_INLINE int place_of(int signal, int row) {
    return row < MOST_HOPS_EARLY ? row : row + signal * OWN_ROWS;
}

FB_INLINE fb_complex *cross_of(const fb_lags *lags, int signal, int row, int channel) {
    return &lags->cross[(place_of(signal, row) * lags->hops.channels + channel) * lags->groups];
}

FB_INLINE float lag_of(const fb_lags *lags, int row, int column) {
    const int steps = (row - MOST_HOPS_EARLY) * lags->bins + column - lags->bins / 2;
    return (float)steps * (float)lags->hops.hop / (float)lags->bins;
}

/* The low bins of one stream's latest frame, in the scratch. */
static const fb_complex *spectrum_of(const fb_lags *lags, int stream, const float *audio) {
    const fb_hops hops = lags->hops;
    const int last = lags->groups - 1;
    float *before = &lags->audio[stream * hops.hop];
    FB_COPY(hops.samples, before, hops.hop);
    FB_COPY(before, &audio[stream * hops.row], hops.hop);
    FB_COPY(&hops.samples[hops.hop], before, hops.hop);
    for (int g = 0; g < fb_groups(2 * hops.hop); g++) {
        float *samples = &hops.samples[g * FB_LANES];
        fb_store(samples, fb_mul(fb_load(samples), lags->window[g]));
    }
    fb_fft_forward(hops.fft, hops.samples, lags->hops.spectrum);
    lags->hops.spectrum[last] =
        fb_cselect(fb_within(last, 0, lags->bins), lags->hops.spectrum[last], fb_czero());
    return lags->hops.spectrum;
}

static void take_in_heard(const fb_lags *lags, int signal, const float *audio, fb_complex *phases) {
    const fb_complex *x = spectrum_of(lags, signal, audio);
    for (int g = 0; g < lags->groups; g++) {
        phases[g] = fb_cscale(x[g], fb_rsqrt(fb_plus(fb_power(x[g]), FB_TINY)));
    }
}

/* A bin counts as far as it is new, since a held note matches itself at every lag. */
static void take_in_played(const fb_lags *lags, const float *audio) {
    fb_complex *phases = fb_ring_turn(&lags->played);
    fb_real sizes = fb_zero();
    fb_real squares = fb_zero();
    for (int c = 0; c < lags->hops.channels; c++) {
        const fb_complex *x = spectrum_of(lags, FB_LAGS_SIGNALS + c, audio);
        for (int g = 0, i = c * lags->groups; g < lags->groups; g++, i++) {
            const fb_real power = fb_plus(fb_power(x[g]), FB_TINY);
            const fb_real news = fb_div(fb_max(fb_sub(power, lags->recent[i]), fb_zero()), power);
            lags->recent[i] = fb_toward(lags->recent[i], power, RECENT_STEP);
            phases[i] = fb_cscale(x[g], fb_mul(news, fb_rsqrt(power)));
            sizes = fb_add(sizes, fb_sqrt(fb_power(phases[i])));
            squares = fb_add(squares, fb_power(phases[i]));
        }
    }
    const float count = (float)(lags->hops.channels * lags->bins);
    FB_COPY(&lags->news[1], lags->news, FB_ECHO_MOST_HOPS);
    lags->news[0] = (fb_news){fb_sum(sizes) / count, fb_sum(squares) / count};
}

static void correlate(const fb_lags *lags, int signal, int row) {
    const int groups = lags->groups;
    const int heard_ago = fb_more(MOST_HOPS_EARLY - row, 0);
    const int played_ago = fb_more(row - MOST_HOPS_EARLY, 0);
    const float kept = signal == FB_LAGS_MICS || heard_ago ? KEPT : ERRORS_KEPT;
    const fb_complex *heard =
        signal == FB_LAGS_MICS ? lags->mics : fb_ring_at(&lags->errors, heard_ago);
    for (int c = 0; c < lags->hops.channels; c++) {
        const fb_complex *played = &fb_ring_at(&lags->played, played_ago)[c * groups];
        fb_complex *cross = cross_of(lags, signal, row, c);
        for (int g = 0; g < groups; g++) {
            cross[g] = fb_cmac_conj(fb_cscale(cross[g], fb_all(kept)), heard[g], played[g]);
        }
    }
    const float is_heard = fb_lane(fb_power(heard[0]), 1) > 0 ? 1 : 0;
    fb_lag_row *sums = &lags->rows[place_of(signal, row)];
    sums->whole = kept * sums->whole + is_heard * lags->news[played_ago].size;
    sums->chance = kept * kept * sums->chance + is_heard * lags->news[played_ago].square;
}

/* The power of the correlation at each lag of a row, against its variance by chance. */
static void find_scores(const fb_lags *lags, int signal, int row, fb_real *scores) {
    const int groups = lags->groups;
    const int early = lags->bins / 2;
    const float scale = 1 / (lags->rows[place_of(signal, row)].chance + LEAST_CHANCE);
    float *around = lags->hops.samples;
    FB_CLEAR(scores, groups);
    FB_CLEAR(&lags->hops.spectrum[lags->bins / FB_LANES], 1);
    for (int c = 0; c < lags->hops.channels; c++) {
        FB_COPY(lags->hops.spectrum, cross_of(lags, signal, row, c), groups);
        fb_fft_inverse(lags->fft, lags->hops.spectrum, &around[early]);
        FB_COPY(around, &around[2 * lags->bins], early);
        for (int g = 0; g < groups; g++) {
            const fb_real value = fb_load(&around[g * FB_LANES]);
            scores[g] = fb_mac(scores[g], value, fb_scale(value, scale));
        }
    }
}

static void score(const fb_lags *lags, int signal, int row) {
    const int first_causal = lags->bins / 2 - (row - MOST_HOPS_EARLY) * lags->bins;
    fb_real sum = fb_zero();
    fb_real best = fb_zero();
    fb_real columns = fb_zero();
    find_scores(lags, signal, row, lags->scores);
    for (int g = 0; g < lags->groups; g++) {
        const fb_real scores = fb_where(fb_within(g, 0, lags->bins), lags->scores[g]);
        const fb_mask is_early = fb_within(g, 0, first_causal);
        const fb_real odds = fb_select(is_early, fb_scale(scores, EARLY_ODDS), scores);
        sum = fb_add(sum, scores);
        columns = fb_select(fb_greater(odds, best), fb_bin_numbers(g), columns);
        best = fb_max(odds, best);
    }
    fb_lag_row *own = &lags->rows[place_of(signal, row)];
    own->mean = fb_sum(sum) / (float)lags->bins;
    own->odds = fb_largest(best);
    const int column = (int)fb_largest(fb_where(fb_equal(best, fb_all(own->odds)), columns));
    own->score = fb_bins(lags->scores)[column];
    const float power = own->score * (own->chance + LEAST_CHANCE);
    const float share = power / (own->whole * own->whole + FB_TINY);
    own->peak = (fb_peak){lag_of(lags, row, column), share, row, column};
}

FB_KERNEL int fb_lags_add(const fb_lags *lags, const float *audio) {
    take_in_heard(lags, FB_LAGS_MICS, audio, lags->mics);
    take_in_heard(lags, FB_LAGS_ERRORS, audio, fb_ring_turn(&lags->errors));
    take_in_played(lags, audio);
    *lags->turn = (*lags->turn + 1) % TURNS;
    for (int signal = 0; signal < FB_LAGS_SIGNALS; signal++) {
        for (int row = signal == FB_LAGS_MICS ? MOST_HOPS_EARLY : 0; row < ROWS; row++) {
            correlate(lags, signal, row);
            if (row % TURNS == *lags->turn) {
                score(lags, signal, row);
            }
        }
    }
    return *lags->turn == 0;
}

const fb_peak *fb_lags_peak(const fb_lags *lags, int signal) {
    const fb_lag_row *best = lags->rows;
    float sum = 0;
    float scored = 0;
    for (int row = 0; row < ROWS; row++) {
        const fb_lag_row *own = &lags->rows[place_of(signal, row)];
        best = own->odds > best->odds ? own : best;
        sum += own->mean;
        scored += own->mean > 0 ? 1 : 0;
    }
    return best->score * scored > SIGNIFICANT * SIGNIFICANT * sum ? &best->peak : NULL;
}

FB_KERNEL float fb_lags_first(const fb_lags *lags, const fb_peak *peak) {
    const float *before = fb_bins(lags->scores);
    const float *own = fb_bins(&lags->scores[lags->groups]);
    find_scores(lags, FB_LAGS_MICS, peak->row - 1, lags->scores);
    find_scores(lags, FB_LAGS_MICS, peak->row, &lags->scores[lags->groups]);
    for (int column = peak->column - lags->bins; column < peak->column; column++) {
        const float found = column < 0 ? before[column + lags->bins] : own[column];
        if (found >= FIRST_ARRIVAL * own[peak->column]) {
            return lag_of(lags, peak->row, column);
        }
    }
    return peak->lag;
}
