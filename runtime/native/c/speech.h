/* Whether someone is speaking. The model is stages/speech.py.
 *
 * Each sound that has an onset is put on trial. It is speech once it has both held its level, as a
 * click or a knock does not, and then fallen, as a fan that starts up does not.
 */
#ifndef FB_SPEECH_H
#define FB_SPEECH_H

#include "onsets.h"

#define FB_PLATEAU_FRAMES 5 /* reverberation loses more than 3 dB in 80 ms */

typedef struct {
    fb_onsets_tables onsets;
    float quietest;   /* a power under which lies only rounding */
    int parts;        /* of the voice's band, whose levels are watched for a fall */
    const int *edges; /* [parts + 1], in bins */
} fb_speech_tables;

typedef struct {
    double start_s;
    double latest_s; /* when it last held its level, however briefly */
    double vowel_s;  /* when it last did so for long enough, if it `has_vowel` */
    int has_vowel, has_fallen;
} fb_sound;

typedef struct fb_speech {
    /* For the stages after it. */
    int is_speech;
    int is_on_trial;  /* a sound is going on that may be speech */
    int is_held;      /* this frame holds more than a click */
    float vote;       /* how much this frame counts, from 0 to 1 */
    double started_s; /* when the speech began */
    double heard_s;   /* when it was last heard */
    fb_onsets onsets;

    const fb_speech_tables *tables;
    fb_sound sound; /* the one on trial */
    double vowel_s;
    int held_frames, empty_frames;
    float powers[FB_PLATEAU_FRAMES]; /* over the floor, the latest first */
    fb_real *level;
    fb_mask *is_loud;
    float *latest, *levels; /* [parts]: in this frame, and as a mean with the last */
    float *peaks, *least;   /* [parts]: of the sound on trial, and what they must reach to count */
} fb_speech;

extern const fb_stage fb_speech_stage;

#endif
