#include "echo_loudspeaker.h"

#define TERMS FB_CURVE_TERMS
#define ODD_TERMS 13 /* the first, which keep the sample's sign */
#define PARTS 2
#define KEPT 0.995F
#define STIFFNESS 200.0F
#define LOADING 1e-4F
#define SHOWN 0.5F
#define BATCH 4 /* sums that run side by side */

fb_loudspeaker fb_loudspeaker_layout(fb_arena *arena, const fb_hops *hops, const float *knees) {
    const int parts = fb_fewer(PARTS, hops->parts);
    fb_loudspeaker speaker = {.hops = *hops, .knees = knees};
    speaker.coefficients = FB_TAKE(arena, TERMS, float);
    speaker.information = FB_TAKE(arena, TERMS * TERMS, float);
    speaker.audio = FB_TAKE(arena, hops->channels * (hops->hop + hops->row), float);
    speaker.terms = fb_ring_layout(arena, parts, hops->channels * TERMS * hops->groups);
    speaker.system = FB_TAKE(arena, TERMS * TERMS, float);
    return speaker;
}

void fb_loudspeaker_start(const fb_loudspeaker *speaker) { speaker->coefficients[0] = 1; }

/* What a clipper at `knee` takes from the samples. */
FB_INLINE fb_real term_of(fb_real samples, int term, float knee) {
    const fb_real over = fb_sub(samples, fb_clip(samples, -knee, knee));
    return term < ODD_TERMS ? over : fb_abs(over);
}

FB_KERNEL void fb_loudspeaker_bend(const fb_loudspeaker *speaker, const float *in, float *out,
                                   int count) {
    for (int n = 0; n < count; n += FB_LANES) {
        fb_real sum = fb_zero();
        for (int t = 0; t < TERMS; t++) {
            const fb_real term = term_of(fb_load(&in[n]), t, speaker->knees[t]);
            sum = fb_mac(sum, term, fb_all(speaker->coefficients[t]));
        }
        fb_store(&out[n], fb_clip(sum, -FB_ECHO_LOUDEST, FB_ECHO_LOUDEST));
    }
}

static void take_in_terms(const fb_loudspeaker *speaker) {
    const fb_hops hops = speaker->hops;
    fb_complex *spectra = fb_ring_turn(&speaker->terms);
    for (int c = 0; c < hops.channels; c++) {
        float *audio = fb_loudspeaker_input(speaker, c) - hops.hop;
        for (int t = 0; t < TERMS; t++) {
            const float knee = speaker->knees[t];
            for (int n = 0; n < 2 * hops.hop; n += FB_LANES) {
                fb_store(&hops.samples[n], term_of(fb_load(&audio[n]), t, knee));
            }
            fb_fft_forward(hops.fft, hops.samples, &spectra[(c * TERMS + t) * hops.groups]);
        }
        FB_COPY(audio, &audio[hops.hop], hops.hop);
    }
}

/* Each term as the mean of the mics hears it. They take the place of the oldest frame. */
static fb_complex *heard_terms(const fb_loudspeaker *speaker, const fb_paths *paths) {
    const fb_hops hops = speaker->hops;
    const int oldest = speaker->terms.count - 1;
    fb_complex *heard = fb_ring_at(&speaker->terms, oldest);
    for (int p = oldest; p >= 0; p--) {
        for (int c = 0; c < hops.channels; c++) {
            const fb_complex *terms = &fb_ring_at(&speaker->terms, p)[c * TERMS * hops.groups];
            const fb_complex *path = hops.spectrum;
            fb_paths_mean(paths, p * hops.channels + c, hops.spectrum);
            for (int i = 0; i < TERMS * hops.groups; i += hops.groups) {
                for (int g = 0; g < hops.groups; g++) {
                    const fb_complex sum = terms == heard ? fb_czero() : heard[i + g];
                    heard[i + g] = fb_cmac(sum, terms[i + g], path[g]);
                }
            }
        }
    }
    return heard;
}

/* Re(a b*), summed over the bins, for a batch of spectra b. */
static void inner_products(const fb_complex *a, const fb_complex *b, int groups, float *products) {
    fb_real sums[BATCH];
    FB_UNROLL for (int i = 0; i < BATCH; i++) { sums[i] = fb_zero(); }
    for (int g = 0; g < groups; g++) {
        FB_UNROLL for (int i = 0; i < BATCH; i++) {
            sums[i] = fb_add(sums[i], fb_dot(a[g], b[i * groups + g]));
        }
    }
    FB_UNROLL for (int i = 0; i < BATCH; i++) { products[i] = fb_sum(sums[i]); }
}

/* Of the weighed error's power, with respect to each coefficient. The error shows only the last hop
 * of a term. It is the same to cut the weighed error to that hop, and takes two FFTs in all. */
static void find_gradient(const fb_hops *hops, const fb_complex *heard, const fb_complex *weighed,
                          float *gradient) {
    fb_hops_forward(hops, NULL, &fb_hops_inverse(hops, weighed)[hops->hop], hops->spectrum);
    for (int t = 0; t < TERMS; t += BATCH) {
        inner_products(hops->spectrum, &heard[t * hops->groups], hops->groups, &gradient[t]);
    }
}

/* It whitens the terms in place. */
static void add_information(const fb_loudspeaker *speaker, fb_complex *heard,
                            const fb_real *per_noise) {
    const int groups = speaker->hops.groups;
    for (int g = 0; g < groups; g++) {
        const fb_real scale = fb_sqrt(per_noise[g]);
        for (int t = 0; t < TERMS; t++) {
            heard[t * groups + g] = fb_cscale(heard[t * groups + g], scale);
        }
    }
    for (int i = 0; i < TERMS; i++) {
        float latest[TERMS];
        for (int j = 0; j <= i; j += BATCH) {
            inner_products(&heard[i * groups], &heard[j * groups], groups, &latest[j]);
        }
        for (int j = 0; j <= i; j++) {
            const float sum = KEPT * speaker->information[i * TERMS + j] + SHOWN * latest[j];
            speaker->information[i * TERMS + j] = speaker->information[j * TERMS + i] = sum;
        }
    }
}

/* From the gradient to the step, by Gauss-Jordan. A positive definite matrix needs no pivoting. */
static void solve(const fb_loudspeaker *speaker, float *change) {
    float *rows = speaker->system;
    FB_COPY(rows, speaker->information, TERMS * TERMS);
    for (int i = 0; i < TERMS; i++) {
        rows[i * TERMS + i] += STIFFNESS + LOADING * rows[i * TERMS + i];
    }
    for (int i = 0; i < TERMS; i++) {
        for (int j = 0; j < TERMS; j++) {
            const float times = j == i ? 0 : rows[j * TERMS + i] / rows[i * TERMS + i];
            for (int k = 0; k < TERMS; k += FB_LANES) {
                const fb_real pivot = fb_load(&rows[i * TERMS + k]);
                float *row = &rows[j * TERMS + k];
                fb_store(row, fb_msub(fb_load(row), pivot, fb_all(times)));
            }
            change[j] -= times * change[i];
        }
    }
    for (int i = 0; i < TERMS; i++) {
        change[i] /= rows[i * TERMS + i];
    }
}

/* The level is the paths' business, or the two would wander off in opposite ways. */
static void change_shape(const fb_loudspeaker *speaker, const float *change) {
    float *coefficients = speaker->coefficients;
    float changed = 0;
    float whole = FB_TINY;
    for (int i = 0; i < TERMS; i++) {
        float along = 0;
        for (int j = 0; j < TERMS; j++) {
            along += speaker->information[i * TERMS + j] * coefficients[j];
        }
        changed += along * change[i];
        whole += along * coefficients[i];
    }
    for (int i = 0; i < TERMS; i++) {
        coefficients[i] += change[i] - changed / whole * coefficients[i];
    }
}

FB_KERNEL void fb_loudspeaker_learn(const fb_loudspeaker *speaker, const fb_paths *paths,
                                    const fb_doubt *doubt) {
    float change[TERMS];
    take_in_terms(speaker);
    fb_complex *heard = heard_terms(speaker, paths);
    find_gradient(&speaker->hops, heard, doubt->weighed, change);
    add_information(speaker, heard, doubt->per_noise);
    solve(speaker, change);
    change_shape(speaker, change);
}
