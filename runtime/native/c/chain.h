/* The whole signal path: mics in, beams out. This is the header that a program includes.
 *
 *     fb_chain *chain = fb_chain_init(&tables, memory, sizeof memory);
 *     for (;;) fb_chain_process(chain, input, output, frames);
 *
 * Python computes the tables. Nothing here allocates, waits, or does any I/O, and chains share no
 * state. No split into blocks changes a sample. The model is stages/loop.py.
 */
#ifndef FB_CHAIN_H
#define FB_CHAIN_H

#include "fir.h"
#include "frame.h"
#include "stft.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const fb_stage *kind;
    const void *tables;
} fb_link;

typedef struct {
    fb_sizes sizes;
    const fb_fir_tables *fir;   /* NULL if the beams are formed in the frame */
    const fb_stft_tables *stft; /* NULL without stages */
    int mic_delay;              /* samples: in the frame, the mics are as late as the FIR beams */
    int is_synthesised;         /* the output comes from the frame, since a stage changes that */
    int stages;
    const fb_link *links; /* [stages], in the order in which they run */
} fb_chain_tables;

typedef struct fb_chain fb_chain;

/* The bytes that a chain needs, at any alignment. */
size_t fb_chain_size(const fb_chain_tables *tables);

/* A chain in the caller's memory, or NULL if that is too small. The tables must outlive it. */
fb_chain *fb_chain_init(const fb_chain_tables *tables, void *memory, size_t bytes);

/* Forget all audio so far. */
void fb_chain_reset(fb_chain *chain);

/* Any number of interleaved frames. Each of the input's holds the mics and then any playback, with
 * full scale at 1. A NaN or an infinity is taken as silence. */
void fb_chain_process(fb_chain *chain, const float *input, float *output, int frames);

/* The same, but the stages decide on a `side_chain` in the input's shape. It needs FIR beams, and
 * stages that neither `prepare` nor `finish`. */
void fb_chain_trace(fb_chain *chain, const float *input, const float *side_chain, float *output,
                    int frames);

/* Start a fresh chain on another's clock, with what the stages that both have can pass on. */
void fb_chain_take_over(fb_chain *chain, fb_chain *old);

/* The state of a stage, for the functions in its own header, or NULL if the chain has none. */
void *fb_chain_stage(const fb_chain *chain, const fb_stage *kind);

#ifdef __cplusplus
}
#endif

#endif
