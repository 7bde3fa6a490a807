/* With the mics interleaved, a sample of a beam is one dot product: of its taps, and the latest
 * `span` samples. */
#include "fir.h"

#include "shuffles.h"

struct fb_fir {
    fb_fir_tables tables;
    int held;       /* the samples before a frame that its product needs */
    int room;       /* for new frames, after those */
    int start, end; /* the frames of the last push, within that room */
    float *samples;
};

fb_fir *fb_fir_layout(fb_arena *arena, const fb_fir_tables *tables) {
    fb_fir fir = {*tables, tables->span - tables->mics, tables->most_frames, 0, 0, NULL};
    /* Frames are taken FB_LANES at a time, so a few stale ones after the last may be read. */
    fir.samples = FB_TAKE(arena, fir.held + (fir.room + FB_LANES - 1) * tables->mics, float);
    return fb_keep(arena, &fir, sizeof fir);
}

void fb_fir_reset(fb_fir *fir) {
    FB_CLEAR(fir->samples, fir->held);
    fir->start = fir->end = 0;
}

void fb_fir_push(fb_fir *fir, const float *samples, int frames, int frame_step, int mic_step) {
    const ptrdiff_t mics = fir->tables.mics;
    if (fir->end + frames > fir->room) {
        FB_COPY(fir->samples, fir->samples + fir->end * mics, fir->held);
        fir->end = 0;
    }
    fir->start = fir->end;
    fir->end += frames;
    float *to = fir->samples + fir->held + fir->start * mics;
    if (frame_step == mics && mic_step == 1) {
        FB_COPY(to, samples, frames * mics);
        return;
    }
    for (ptrdiff_t mic = 0; mic < mics; mic++) {
        for (ptrdiff_t frame = 0; frame < frames; frame++) {
            to[frame * mics + mic] = samples[frame * frame_step + mic * mic_step];
        }
    }
}

/* The products of FB_LANES frames in a row, one in each lane. */
FB_INLINE fb_real dot_products(const float *taps, int span, const float *samples, ptrdiff_t mics) {
    fb_real sums[FB_LANES];
    FB_UNROLL for (int frame = 0; frame < FB_LANES; frame++) { sums[frame] = fb_zero(); }
    for (const float *end = taps + span; taps < end; taps += FB_LANES, samples += FB_LANES) {
        const fb_real tap = fb_load(taps);
        FB_UNROLL for (int frame = 0; frame < FB_LANES; frame++) {
            sums[frame] = fb_mac(sums[frame], tap, fb_load(samples + frame * mics));
        }
    }
    fb_transpose(sums);
    return fb_add(fb_add(fb_add(sums[0], sums[1]), fb_add(sums[2], sums[3])),
                  fb_add(fb_add(sums[4], sums[5]), fb_add(sums[6], sums[7])));
}

FB_KERNEL static void convolve(const fb_fir_tables *tables, int beam, const float *samples,
                               int frames, float *out, ptrdiff_t step) {
    const ptrdiff_t mics = tables->mics;
    const float *taps = tables->taps + beam * tables->span;
    for (int first = 0; first < frames; first += FB_LANES) {
        const fb_real sums = dot_products(taps, tables->span, samples + first * mics, mics);
        if (step == 1 && first + FB_LANES <= frames) {
            fb_store(out + first, sums);
        } else {
            FB_UNROLL for (int lane = 0; lane < FB_LANES; lane++) {
                if (first + lane < frames) {
                    out[(first + lane) * step] = fb_lane(sums, lane);
                }
            }
        }
    }
}

void fb_fir_beam(const fb_fir *fir, int beam, float *out, int step) {
    const float *samples = fir->samples + fir->start * fir->tables.mics;
    convolve(&fir->tables, beam, samples, fir->end - fir->start, out, step);
}

void fb_fir_convolve(const fb_fir_tables *tables, const float *samples, float *beams, int frames) {
    for (int beam = 0; beam < tables->beams; beam++) {
        convolve(tables, beam, samples, frames, beams + beam, tables->beams);
    }
}
