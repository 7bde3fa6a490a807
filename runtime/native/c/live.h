/* The audio callback of `firbeam live`, so that no Python runs on the audio thread. The model is
 * live/callback.py. Python owns all the memory, and reads the ring and the counts at its own pace.
 */
#ifndef FB_LIVE_H
#define FB_LIVE_H

#include "chain.h"
#include "playback.h"

/* The latest audio. It overwrites the oldest, and counts frames once they are complete. */
typedef struct {
    int frames;
    int mics, channels, unused;                   /* the mics end with any playback */
    float *mic_audio, *beam_audio, *unused_audio; /* each [frames][its count] */
    volatile int64_t *written;
} fb_ring;

/* A new chain, and its share of the output in each of the frames that bring it in. */
typedef struct {
    fb_chain *chain;
    const float *shares;
    int frames;
    volatile int done; /* frames, or 0 until it has taken over */
} fb_crossfade;

typedef struct {
    fb_chain *chain;
    fb_ring ring;
    int input_channels, output_channels;
    const int *mic_columns, *unused_columns; /* of the device's channels, and then the playback's */
    int most_frames;                         /* at a time */
    float *faded;                            /* [most_frames][ring.channels] */

    fb_playback *playback; /* NULL unless it comes apart from the mics, and then: */
    int playback_delay;    /* frames that the device's channels wait for it */
    fb_loop late;          /* where they wait */
    float *joined;         /* [most_frames][input_channels + its channels] */

    int64_t wanted;              /* frames, until the run ends */
    fb_crossfade *volatile fade; /* set by any one thread while NULL, and cleared when done */
    volatile int is_stopping;    /* set by any thread */
    volatile int is_complete;    /* the last block has been taken */
    volatile int dropouts;
    volatile int64_t non_finite_samples;
    volatile double busy_s;
} fb_live;

/* Some channels of a second device, on their way to an fb_playback. */
typedef struct {
    fb_loop loop;
    int input_channels;
    const int *columns;
} fb_second_input;

/* Both are PortAudio callbacks for interleaved floats, whose user data are the structs above. They
 * return 0 for more, and 1 at the end. */
int fb_live_callback(const void *input, void *output, unsigned long frames, const void *times,
                     unsigned long faults, void *live);
int fb_second_input_callback(const void *input, void *output, unsigned long frames,
                             const void *times, unsigned long faults, void *second_input);

#endif
