#include "stft.h"

fb_stft fb_stft_layout(fb_arena *arena, const fb_stft_tables *tables, int bins) {
    fb_stft stft = {.tables = tables, .hop = tables->fft.size / 2, .bins = bins};
    stft.fft = fb_fft_layout(arena, &tables->fft);
    stft.samples = FB_TAKE(arena, fb_groups(2 * stft.hop), fb_real);
    stft.spectrum = FB_TAKE(arena, fb_groups(stft.hop + 1), fb_complex);
    return stft;
}

/* A frame is read in whole groups, so the last may reach past the last channel. */
static int held_samples(const fb_analysis *analysis) {
    return analysis->channels * analysis->length + FB_LANES;
}

fb_analysis fb_analysis_layout(fb_arena *arena, const fb_stft *stft, int channels, int delay) {
    fb_analysis analysis = {.channels = channels, .length = 2 * stft->hop + delay};
    analysis.audio = FB_TAKE(arena, held_samples(&analysis), float);
    return analysis;
}

void fb_analysis_reset(fb_analysis *analysis) { FB_CLEAR(analysis->audio, held_samples(analysis)); }

/* Put (x - offset) window into `samples`, and return the offset. */
static float window_frame(const fb_stft *stft, const float *frame) {
    const fb_real *x = (const fb_real *)frame;
    const fb_real *window = stft->tables->window;
    const int groups = fb_groups(2 * stft->hop);
    fb_real sum = fb_zero();
    for (int g = 0; g < groups; g++) {
        sum = fb_mac(sum, x[g], stft->tables->to_offset[g]);
    }
    const float offset = fb_sum(sum);
    for (int g = 0; g < groups; g++) {
        stft->samples[g] = fb_mul(fb_plus(x[g], -offset), window[g]);
    }
    return offset;
}

static void copy_bins(const fb_stft *stft, const fb_complex *from, fb_complex *to) {
    const int last = fb_groups(stft->bins) - 1;
    FB_COPY(to, from, last);
    to[last] = fb_cselect(fb_within(last, 0, stft->bins), from[last], fb_czero());
}

FB_KERNEL void fb_analyse(const fb_stft *stft, fb_analysis *analysis, const float *hop,
                          fb_complex *spectra, float *offsets) {
    const int kept = analysis->length - stft->hop;
    for (int channel = 0; channel < analysis->channels; channel++) {
        float *audio = analysis->audio + channel * analysis->length;
        FB_COPY(audio, audio + stft->hop, kept);
        FB_COPY(audio + kept, hop + channel * stft->hop, stft->hop);
        const float offset = window_frame(stft, audio);
        fb_fft_forward(stft->fft, fb_bins(stft->samples), stft->spectrum);
        copy_bins(stft, stft->spectrum, spectra + channel * fb_groups(stft->bins));
        if (offsets) {
            offsets[channel] = offset;
        }
    }
}

fb_synthesis fb_synthesis_layout(fb_arena *arena, const fb_stft *stft, int channels) {
    fb_synthesis synthesis = {.channels = channels};
    synthesis.ready = FB_TAKE(arena, channels * stft->hop, float);
    synthesis.overlap = FB_TAKE(arena, channels * stft->hop, float);
    return synthesis;
}

void fb_synthesis_reset(const fb_stft *stft, fb_synthesis *synthesis) {
    FB_CLEAR(synthesis->ready, synthesis->channels * stft->hop);
    FB_CLEAR(synthesis->overlap, synthesis->channels * stft->hop);
}

/* Put (x + offset window) window into `samples`. */
static void restore_frame(const fb_stft *stft, const fb_complex *spectrum, float offset) {
    const fb_real *window = stft->tables->window;
    FB_CLEAR(stft->spectrum, fb_groups(stft->hop + 1));
    copy_bins(stft, spectrum, stft->spectrum);
    fb_fft_inverse(stft->fft, stft->spectrum, fb_bins(stft->samples));
    for (int g = 0; g < fb_groups(2 * stft->hop); g++) {
        stft->samples[g] = fb_mul(fb_mac(stft->samples[g], fb_all(offset), window[g]), window[g]);
    }
}

FB_KERNEL void fb_synthesise(const fb_stft *stft, fb_synthesis *synthesis,
                             const fb_complex *spectra, const float *offsets) {
    const int hop = stft->hop;
    const float *frame = fb_bins(stft->samples);
    for (int channel = 0; channel < synthesis->channels; channel++) {
        float *ready = synthesis->ready + channel * hop;
        float *overlap = synthesis->overlap + channel * hop;
        restore_frame(stft, spectra + channel * fb_groups(stft->bins), offsets[channel]);
        for (int n = 0; n < hop; n++) {
            ready[n] = overlap[n] + frame[n];
        }
        FB_COPY(overlap, frame + hop, hop);
    }
}
