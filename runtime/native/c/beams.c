#include "beams.h"

static void *layout(fb_arena *arena, const void *tables, const fb_sizes *sizes) {
    (void)sizes;
    return fb_keep(arena, tables, sizeof(fb_beams_tables));
}

static void reset(void *state) { (void)state; }

FB_KERNEL static void update(void *state, fb_frame *frame) {
    const fb_beams_tables *tables = state;
    const int groups = frame->sizes.groups;
    for (int channel = 0; channel < frame->sizes.channels; channel++) {
        const int beam = frame->chosen + channel;
        const fb_complex *filters = tables->filters + beam * frame->sizes.mics * groups;
        for (int g = 0; g < groups; g++) {
            fb_complex sum = fb_czero();
            for (int at = g; at < frame->sizes.mics * groups; at += groups) {
                sum = fb_cmac(sum, filters[at], frame->mics[at]);
            }
            frame->beams[channel * groups + g] = sum;
        }
    }
}

const fb_stage fb_beams_stage = {.layout = layout, .reset = reset, .update = update};
