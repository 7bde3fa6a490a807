#include "chain.h"

#include "denormals.h"

struct fb_chain {
    const fb_chain_tables *tables;
    void **states; /* [stages] */
    fb_frame frame;
    fb_fir *fir;
    fb_stft stft;
    fb_analysis mic_frames, beam_frames;
    fb_synthesis synthesis;
    float *input;    /* [mics + playback][hop] */
    float *beams;    /* [beams][hop], of the FIR filters */
    int filled;      /* samples of this hop */
    int64_t samples; /* taken in so far */
};

/* Give one step to each stage that has it, with the stage's state and then these arguments. */
#define EACH_STAGE(chain, step, ...)                                                               \
    for (int i = 0; i < (chain)->tables->stages; i++) {                                            \
        const fb_stage *kind = (chain)->tables->links[i].kind;                                     \
        if (kind->step) {                                                                          \
            kind->step((chain)->states[i], __VA_ARGS__);                                           \
        }                                                                                          \
    }

static fb_frame frame_layout(fb_arena *arena, const fb_sizes *sizes) {
    fb_frame frame = {.sizes = *sizes};
    frame.mics = FB_TAKE(arena, sizes->mics * sizes->groups, fb_complex);
    frame.beams = FB_TAKE(arena, sizes->channels * sizes->groups, fb_complex);
    frame.beam_offsets = FB_TAKE(arena, sizes->channels, float);
    frame.beam_noise = FB_TAKE(arena, sizes->channels * sizes->groups, fb_real);
    frame.echo = FB_TAKE(arena, sizes->groups, fb_real);
    frame.is_echo = FB_TAKE(arena, sizes->groups, fb_mask);
    return frame;
}

static fb_chain *layout(fb_arena *arena, const fb_chain_tables *tables) {
    const fb_sizes *sizes = &tables->sizes;
    fb_chain chain = {.tables = tables};
    chain.input = FB_TAKE(arena, (sizes->mics + sizes->playback) * sizes->hop, float);
    if (tables->fir) {
        chain.fir = fb_fir_layout(arena, tables->fir);
        chain.beams = FB_TAKE(arena, sizes->beams * sizes->hop, float);
    }
    if (tables->stft) {
        chain.frame = frame_layout(arena, sizes);
        chain.stft = fb_stft_layout(arena, tables->stft, sizes->bins);
        chain.mic_frames = fb_analysis_layout(arena, &chain.stft, sizes->mics, tables->mic_delay);
    }
    if (tables->is_synthesised) {
        chain.synthesis = fb_synthesis_layout(arena, &chain.stft, sizes->channels);
    }
    if (tables->is_synthesised && tables->fir) {
        chain.beam_frames = fb_analysis_layout(arena, &chain.stft, sizes->channels, 0);
    }
    chain.states = FB_TAKE(arena, tables->stages, void *);
    for (int i = 0; i < tables->stages; i++) {
        void *state = tables->links[i].kind->layout(arena, tables->links[i].tables, sizes);
        if (chain.states) {
            chain.states[i] = state;
        }
    }
    return fb_keep(arena, &chain, sizeof chain);
}

size_t fb_chain_size(const fb_chain_tables *tables) {
    fb_arena counter = {NULL, 0};
    layout(&counter, tables);
    return counter.used + FB_ALIGNMENT - 1;
}

fb_chain *fb_chain_init(const fb_chain_tables *tables, void *memory, size_t bytes) {
    if (!memory || bytes < fb_chain_size(tables)) {
        return NULL;
    }
    const size_t skipped = (FB_ALIGNMENT - (uintptr_t)memory % FB_ALIGNMENT) % FB_ALIGNMENT;
    fb_arena arena = {(unsigned char *)memory + skipped, 0};
    fb_chain *chain = layout(&arena, tables);
    fb_chain_reset(chain);
    return chain;
}

void fb_chain_reset(fb_chain *chain) {
    if (chain->fir) {
        fb_fir_reset(chain->fir);
    }
    if (chain->mic_frames.channels) {
        fb_analysis_reset(&chain->mic_frames);
    }
    if (chain->beam_frames.channels) {
        fb_analysis_reset(&chain->beam_frames);
    }
    if (chain->synthesis.channels) {
        fb_synthesis_reset(&chain->stft, &chain->synthesis);
    }
    for (int i = 0; i < chain->tables->stages; i++) {
        chain->tables->links[i].kind->reset(chain->states[i]);
    }
    chain->frame.chosen = chain->filled = 0;
    chain->frame.time_s = 0;
    chain->samples = 0;
}

/* Each function from here on takes the next `count` frames, which all lie within one hop. */

static void take_in(fb_chain *chain, const float *input, int count) {
    const fb_sizes *sizes = &chain->tables->sizes;
    const int channels = sizes->mics + sizes->playback;
    const float loudest = chain->tables->stages ? FB_LOUDEST : FB_MAX_SAMPLE;
    for (int channel = 0; channel < channels; channel++) {
        float *row = chain->input + channel * sizes->hop + chain->filled;
        for (int n = 0; n < count; n++) {
            const float x = input[n * channels + channel];
            row[n] = fabsf(x) <= loudest ? x : fb_is_sample(x) ? copysignf(loudest, x) : 0;
        }
    }
}

static int is_heard(const fb_chain *chain, int beam) {
    for (int i = 0; i < chain->tables->stages; i++) {
        const fb_stage *kind = chain->tables->links[i].kind;
        if (kind->mixes_beam) {
            return kind->mixes_beam(chain->states[i], beam);
        }
    }
    return 1;
}

static void filter(fb_chain *chain, int count) {
    const int hop = chain->tables->sizes.hop;
    fb_fir_push(chain->fir, chain->input + chain->filled, count, 1, hop);
    for (int beam = 0; beam < chain->tables->sizes.beams; beam++) {
        if (is_heard(chain, beam)) {
            fb_fir_beam(chain->fir, beam, chain->beams + beam * hop + chain->filled, 1);
        }
    }
    EACH_STAGE(chain, mix, chain->beams, chain->filled, count)
}

static void give_out(fb_chain *chain, float *output, int count) {
    const fb_sizes *sizes = &chain->tables->sizes;
    float *rows = chain->tables->is_synthesised ? chain->synthesis.ready : chain->beams;
    EACH_STAGE(chain, finish, rows, chain->filled, count)
    for (int channel = 0; channel < sizes->channels; channel++) {
        const float *row = rows + channel * sizes->hop + chain->filled;
        for (int n = 0; n < count; n++) {
            output[n * sizes->channels + channel] = row[n];
        }
    }
}

static void end_hop(fb_chain *chain) {
    const fb_chain_tables *tables = chain->tables;
    fb_frame *frame = &chain->frame;
    frame->time_s = (double)(chain->samples - tables->mic_delay) / tables->sizes.rate_hz;
    fb_analyse(&chain->stft, &chain->mic_frames, chain->input, frame->mics, NULL);
    if (chain->beam_frames.channels) {
        fb_analyse(&chain->stft, &chain->beam_frames, chain->beams, frame->beams,
                   frame->beam_offsets);
    }
    EACH_STAGE(chain, update, frame)
    if (tables->is_synthesised) {
        fb_synthesise(&chain->stft, &chain->synthesis, frame->beams, frame->beam_offsets);
    }
}

static void advance(fb_chain *chain, const float *input, const float *side_chain, float *output,
                    int count) {
    take_in(chain, input, count);
    EACH_STAGE(chain, prepare, chain->input, chain->filled, count)
    if (chain->fir) {
        filter(chain, count);
    }
    if (side_chain != input) {
        take_in(chain, side_chain, count);
    }
    give_out(chain, output, count);
    chain->samples += count;
    chain->filled = (chain->filled + count) % chain->tables->sizes.hop;
    if (!chain->filled && chain->tables->stft) {
        end_hop(chain);
    }
}

void fb_chain_trace(fb_chain *chain, const float *input, const float *side_chain, float *output,
                    int frames) {
    const fb_sizes *sizes = &chain->tables->sizes;
    const uint64_t mode = fb_flush_denormals();
    while (frames > 0) {
        const int room = sizes->hop - chain->filled;
        const int count = frames < room ? frames : room;
        advance(chain, input, side_chain, output, count);
        input += count * (sizes->mics + sizes->playback);
        side_chain += count * (sizes->mics + sizes->playback);
        output += count * sizes->channels;
        frames -= count;
    }
    fb_restore_mode(mode);
}

void fb_chain_process(fb_chain *chain, const float *input, float *output, int frames) {
    fb_chain_trace(chain, input, input, output, frames);
}

void fb_chain_take_over(fb_chain *chain, fb_chain *old) {
    chain->samples = old->samples;
    for (int i = 0; i < chain->tables->stages; i++) {
        const fb_stage *kind = chain->tables->links[i].kind;
        void *learned = fb_chain_stage(old, kind);
        if (learned && kind->take_over) {
            kind->take_over(chain->states[i], learned);
        }
    }
}

void *fb_chain_stage(const fb_chain *chain, const fb_stage *kind) {
    for (int i = 0; i < chain->tables->stages; i++) {
        if (chain->tables->links[i].kind == kind) {
            return chain->states[i];
        }
    }
    return NULL;
}
