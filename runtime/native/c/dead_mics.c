#include "dead_mics.h"

#include <math.h>

#include "hermitian.h"

/* The model gives the reason for each. */
#define DEAD 0.01F
#define ALIVE 0.03F
#define FRAMES_TO_DIE 6
#define FRAMES_TO_RETURN 125
#define RISE 10.0F
#define RISE_FRAMES 4

typedef struct fb_mic_life {
    float power;
    float before[RISE_FRAMES]; /* the oldest first */
    int frames;                /* for which it has seemed to be otherwise */
    int steady_frames;         /* since it last rose */
    int is_low;                /* even beside the lower of two medians */
    int is_doubted;            /* left out, though the others may only be in the wind */
    int changes;
} mic_life;

fb_dead_mics fb_dead_mics_layout(fb_arena *arena, int mics) {
    fb_dead_mics dead = {.mics = mics};
    dead.is_alive = FB_TAKE(arena, mics, int);
    dead.life = FB_TAKE(arena, mics, mic_life);
    return dead;
}

void fb_dead_mics_reset(fb_dead_mics *dead) {
    mic_life fresh = {.steady_frames = FRAMES_TO_RETURN};
    for (int i = 0; i < RISE_FRAMES; i++) {
        fresh.before[i] = INFINITY;
    }
    for (int mic = 0; mic < dead->mics; mic++) {
        dead->is_alive[mic] = 1;
        dead->life[mic] = fresh;
    }
}

/* Note each mic's power, and return how many have any. */
FB_KERNEL static int measure(fb_dead_mics *dead, const fb_frame *frame) {
    const int groups = frame->sizes.groups;
    int heard = 0;
    for (int mic = 0; mic < dead->mics; mic++) {
        dead->life[mic].power = fb_sum(fb_squared_norm(frame->mics + mic * groups, groups));
        heard += dead->life[mic].power > 0;
    }
    return heard;
}

/* The power that comes at this place in rising order, from 0. */
static float ranked(const fb_dead_mics *dead, int place) {
    float found = 0;
    for (int mic = 0; mic < dead->mics; mic++) {
        const float power = dead->life[mic].power;
        int below = 0;
        for (int other = 0; other < dead->mics; other++) {
            below += dead->life[other].power < power;
        }
        found = below <= place && power > found ? power : found;
    }
    return found;
}

static int counted_on(int frames) { return frames + (frames < FRAMES_TO_RETURN); }

/* An even number of mics has two medians. */
static void judge(mic_life *life, int is_alive, float lower, float upper) {
    const int has_risen = life->power > RISE * life->before[0];
    FB_COPY(life->before, life->before + 1, RISE_FRAMES - 1);
    life->before[RISE_FRAMES - 1] = life->power;
    life->steady_frames = has_risen ? 0 : counted_on(life->steady_frames);

    const float least = is_alive ? DEAD : ALIVE;
    const int is_steady = life->steady_frames >= FRAMES_TO_RETURN;
    life->is_low = life->power <= least * lower;
    const int seems_dead = life->is_low || (is_steady && life->power <= least * upper);
    life->frames = seems_dead == is_alive ? counted_on(life->frames) : 0;
    life->changes = life->frames >= (is_alive ? FRAMES_TO_DIE : FRAMES_TO_RETURN) ||
                    (life->is_doubted && has_risen);
}

int fb_dead_mics_update(fb_dead_mics *dead, const fb_frame *frame) {
    const int heard = measure(dead, frame);
    if (!heard) {
        return 0;
    }
    const int silent = dead->mics - heard;
    const float lower = ranked(dead, silent + (heard - 1) / 2);
    const float upper = ranked(dead, silent + heard / 2);
    int changes = 0;
    int left = 0;
    for (int mic = 0; mic < dead->mics; mic++) {
        judge(&dead->life[mic], dead->is_alive[mic], lower, upper);
        changes += dead->life[mic].changes;
        left += dead->is_alive[mic] != dead->life[mic].changes;
    }
    if (!changes || !left) {
        return 0;
    }
    for (int mic = 0; mic < dead->mics; mic++) {
        mic_life *life = &dead->life[mic];
        if (life->changes) {
            life->is_doubted = dead->is_alive[mic] && !life->is_low;
            life->frames = 0;
            dead->is_alive[mic] = !dead->is_alive[mic];
        }
    }
    return 1;
}
