/* Playback that is not in the mics' own stream: a file, or a second input with its own clock.
 * The model is live/playback.py, which also says how the reader keeps its distance. */
#ifndef FB_PLAYBACK_H
#define FB_PLAYBACK_H

#include <stdint.h>

#define FB_SHORT_SECONDS 3

/* The latest frames of a stream, addressed by their count from its start. One thread may write
 * while another reads. */
typedef struct {
    float *audio; /* [frames][channels] */
    int frames, channels;
    volatile int64_t *written;
} fb_loop;

typedef struct {
    fb_loop loop;
    volatile int64_t *taken, *jumps; /* frames that were read, and how often the reader jumped */
    int rate_hz;
    double buffer; /* frames; 0 for a file, which is simply read from its start */

    /* The reader's own, all zero at first. Spares are in buffers, and the least of each second. */
    int64_t position, written_before;
    int is_reading, frames_this_second, spare_seconds;
    double least_spare, spares[FB_SHORT_SECONDS];
} fb_playback;

/* Frames are `step` floats apart. Channel c is at columns[c] of each, or at c without `columns`. */
void fb_loop_write(fb_loop *loop, const float *from, int step, const int *columns, int frames);

/* What has not been written yet is silence. */
void fb_loop_read(const fb_loop *loop, int64_t position, float *to, int step, int frames);

void fb_playback_read(fb_playback *playback, float *to, int step, int frames);

#endif
