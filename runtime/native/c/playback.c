#include "playback.h"

#include <math.h>

#include "threads.h"

/* How far the reader stays behind the writer, in buffers: its limits, and where a jump lands. */
#define FLOOR 0.1
#define LOW 0.5
#define HIGH 1.5
#define CEILING 2.0

void fb_loop_write(fb_loop *loop, const float *from, int step, const int *columns, int frames) {
    int row = (int)(*loop->written % loop->frames);
    for (int n = 0; n < frames; n++, from += step) {
        float *to = loop->audio + (int64_t)row * loop->channels;
        for (int channel = 0; channel < loop->channels; channel++) {
            to[channel] = from[columns ? columns[channel] : channel];
        }
        row = row + 1 < loop->frames ? row + 1 : 0;
    }
    fb_fence();
    *loop->written += frames;
}

void fb_loop_read(const fb_loop *loop, int64_t position, float *to, int step, int frames) {
    const int64_t known = *loop->written - position;
    int row = (int)((position % loop->frames + loop->frames) % loop->frames);
    fb_fence();
    for (int n = 0; n < frames; n++, to += step) {
        const float *from = loop->audio + (int64_t)row * loop->channels;
        for (int channel = 0; channel < loop->channels; channel++) {
            to[channel] = n < known ? from[channel] : 0;
        }
        row = row + 1 < loop->frames ? row + 1 : 0;
    }
}

/* Once a second. It jumps ahead at once, but back only after several seconds that fell short. */
static void keep_distance(fb_playback *self) {
    self->spares[self->spare_seconds++ % FB_SHORT_SECONDS] = self->least_spare;
    const double most = fmax(self->spares[0], fmax(self->spares[1], self->spares[2]));
    const int is_short = self->spare_seconds >= FB_SHORT_SECONDS && most < FLOOR;
    if (self->least_spare > CEILING || is_short) {
        const double excess = is_short ? most - HIGH : self->least_spare - LOW;
        self->position += (int64_t)rint(excess * self->buffer);
        self->spare_seconds = 0;
        *self->jumps += 1;
    }
}

static void read_queue(fb_playback *self, float *to, int step, int frames) {
    const int64_t written = *self->loop.written;
    if (!self->is_reading) {
        self->position = written - frames - (int64_t)rint(HIGH * self->buffer);
        self->is_reading = self->position >= self->written_before;
    }
    if (!self->is_reading) {
        fb_loop_read(&self->loop, INT64_MAX, to, step, frames);
        return;
    }
    fb_loop_read(&self->loop, self->position, to, step, frames);
    self->position += frames;
    const double spare = (double)(written - self->position) / self->buffer;
    self->least_spare = self->frames_this_second ? fmin(self->least_spare, spare) : spare;
    self->frames_this_second += frames;
    if (self->frames_this_second >= self->rate_hz) {
        self->is_reading = written != self->written_before;
        if (self->is_reading) {
            keep_distance(self);
        }
        self->frames_this_second = 0;
        self->written_before = written;
    }
}

void fb_playback_read(fb_playback *playback, float *to, int step, int frames) {
    if (playback->buffer > 0) {
        read_queue(playback, to, step, frames);
    } else {
        fb_loop_read(&playback->loop, *playback->taken, to, step, frames);
    }
    *playback->taken += frames;
}
