#ifndef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 199309L /* NOLINT: for clock_gettime */
#endif

#include "live.h"

#include <time.h>

#include "denormals.h"
#include "threads.h"

#define EARS 2 /* one beam goes to both */

static double now_s(void) {
#if defined(__unix__) || defined(__APPLE__)
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#elif defined(_WIN32)
    return (double)clock() / CLOCKS_PER_SEC; /* which is the time on the wall there */
#else
    return 0;
#endif
}

/* The device's channels, as late as the playback needs, and then the playback's. */
static const float *join(fb_live *live, const float *input, int width, int count) {
    const int64_t position = *live->late.written - live->playback_delay;
    fb_loop_write(&live->late, input, live->input_channels, NULL, count);
    fb_loop_read(&live->late, position, live->joined, width, count);
    fb_playback_read(live->playback, live->joined + live->input_channels, width, count);
    return live->joined;
}

/* Copy some columns, with silence for what is no sample. Return how many of those there were. */
static int pick(const float *from, int width, const int *columns, float *to, int picked,
                int count) {
    int silenced = 0;
    for (int n = 0; n < count; n++, from += width, to += picked) {
        for (int column = 0; column < picked; column++) {
            const float x = from[columns[column]];
            to[column] = fb_is_sample(x) ? x : 0;
            silenced += !fb_is_sample(x);
        }
    }
    return silenced;
}

/* Move `beams` towards those of the new chain. */
static void crossfade(fb_live *live, fb_crossfade *fade, const float *mics, float *beams,
                      int count) {
    const int channels = live->ring.channels;
    const int done = fade->done;
    fb_chain_process(fade->chain, mics, live->faded, count);
    for (int n = 0; n < count; n++) {
        const float share = done + n < fade->frames ? fade->shares[done + n] : 1;
        for (int at = n * channels; at < (n + 1) * channels; at++) {
            beams[at] += share * (live->faded[at] - beams[at]);
        }
    }
    fb_fence();
    fade->done = done + count;
    if (done + count >= fade->frames) {
        live->chain = fade->chain;
        fb_fence();
        live->fade = NULL;
    }
}

/* Within full scale. Spare outputs stay silent. */
static void play(const fb_live *live, const float *beams, float *output, int count) {
    const int channels = live->ring.channels;
    const int played = channels > EARS ? channels : EARS;
    for (int n = 0; n < count; n++, beams += channels, output += live->output_channels) {
        for (int out = 0; out < played && out < live->output_channels; out++) {
            const float x = beams[channels > 1 ? out : 0];
            output[out] = x < 1 ? (x > -1 ? x : -1) : 1;
        }
    }
}

/* For frames that lie in a row in the ring. */
static void run(fb_live *live, const float *input, float *output, int count) {
    const fb_ring *ring = &live->ring;
    const int64_t row = *ring->written % ring->frames;
    float *mics = ring->mic_audio + row * ring->mics;
    float *beams = ring->beam_audio + row * ring->channels;
    float *unused = ring->unused_audio + row * ring->unused;
    int width = live->input_channels;
    if (live->playback) {
        width += live->playback->loop.channels;
        input = join(live, input, width, count);
    }
    live->non_finite_samples += pick(input, width, live->mic_columns, mics, ring->mics, count);
    pick(input, width, live->unused_columns, unused, ring->unused, count);

    fb_crossfade *fade = live->fade;
    fb_fence();
    if (fade && !fade->done) {
        fb_chain_take_over(fade->chain, live->chain);
    }
    fb_chain_process(live->chain, mics, beams, count);
    if (fade) {
        crossfade(live, fade, mics, beams, count);
    }
    if (output) {
        play(live, beams, output, count);
    }
    fb_fence();
    *ring->written += count;
    live->wanted -= count;
}

static int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

int fb_live_callback(const void *input, void *output, unsigned long frames, const void *times,
                     unsigned long faults, void *live) {
    fb_live *self = live;
    const double began_s = now_s();
    const uint64_t mode = fb_flush_denormals();
    const int64_t taken = least((int64_t)frames, self->wanted);
    (void)times;
    self->dropouts += faults != 0;
    if (output) {
        FB_CLEAR((float *)output, (int64_t)frames * self->output_channels);
    }
    for (int64_t done = 0; done < taken;) {
        const int64_t to_wrap = self->ring.frames - *self->ring.written % self->ring.frames;
        const int64_t count = least(least(taken - done, to_wrap), self->most_frames);
        float *played = output ? (float *)output + done * self->output_channels : NULL;
        run(self, (const float *)input + done * self->input_channels, played, (int)count);
        done += count;
    }
    fb_restore_mode(mode);
    self->busy_s += now_s() - began_s;
    self->is_complete = !self->wanted || self->is_stopping;
    return self->is_complete;
}

int fb_second_input_callback(const void *input, void *output, unsigned long frames,
                             const void *times, unsigned long faults, void *second_input) {
    fb_second_input *self = second_input;
    (void)output, (void)times, (void)faults;
    fb_loop_write(&self->loop, input, self->input_channels, self->columns, (int)frames);
    return 0;
}
