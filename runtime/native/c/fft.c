/* The real FFT, from a complex one of half the size whose points are pairs of samples.
 *
 * Those points fill a matrix that is one group of lanes wide, as in Bailey's four-step FFT ("FFTs
 * in external or hierarchical memory", 1990). The short DFTs along its rows need a transposition.
 * The long ones down its columns are Stockham's (Van Loan, "Computational frameworks for the fast
 * Fourier transform", 1992), alike in all lanes, and leave the bins in order.
 *
 * Points that fill no such matrix, as at 11,025 Hz, take a whole row each. That is much slower.
 */
#include "fft.h"

#include "butterflies.h"
#include "shuffles.h"

struct fb_fft {
    fb_fft_tables tables;
    fb_complex *matrix, *spare; /* [rows] */
};

fb_fft *fb_fft_layout(fb_arena *arena, const fb_fft_tables *tables) {
    fb_fft fft = {*tables, NULL, NULL};
    fft.matrix = FB_TAKE(arena, tables->rows, fb_complex);
    fft.spare = FB_TAKE(arena, tables->rows, fb_complex);
    return fb_keep(arena, &fft, sizeof fft);
}

FB_INLINE fb_complex in_all_lanes(float re, float im) {
    return fb_complex_of(fb_all(re), fb_all(im));
}

/* With the parts swapped before and after, a DFT is the inverse DFT. */
FB_INLINE fb_complex swapped(fb_complex z) { return fb_complex_of(z.im, z.re); }

/* Down the columns. */

/* Split each of `dfts` interleaved DFTs into `radix` shorter ones. */
FB_INLINE void split(fb_fft_tables t, int radix, ptrdiff_t dfts, const fb_complex *in,
                     fb_complex *out) {
    const ptrdiff_t apart = t.rows / radix;
    for (ptrdiff_t first = 0; first < apart; first += dfts, out += (radix - 1) * dfts) {
        for (ptrdiff_t dft = 0; dft < dfts; dft++, in++, out++) {
            fb_complex x[FB_MOST_RADIX];
            FB_UNROLL for (int r = 0; r < radix; r++) { x[r] = in[r * apart]; }
            fb_dft(radix, x);
            if (first) {
                FB_UNROLL for (int r = 1; r < radix; r++) {
                    const float *root = t.roots + 2 * first * r;
                    x[r] = fb_cmul(x[r], in_all_lanes(root[0], root[1]));
                }
            }
            FB_UNROLL for (int r = 0; r < radix; r++) { out[r * dfts] = x[r]; }
        }
    }
}

/* The DFT of each column of the matrix. It ends up there or in the spare. */
FB_KERNEL static const fb_complex *column_dfts(const fb_fft *fft) {
    const fb_fft_tables t = fft->tables;
    fb_complex *in = fft->matrix;
    fb_complex *out = fft->spare;
    for (int dfts = 1, radix = 0; dfts < t.rows; dfts *= radix) {
        const int length = t.rows / dfts;
        if (length % 8 == 0 && length != 4 * 4) {
            split(t, radix = 8, dfts, in, out);
        } else if (length % 4 == 0) {
            split(t, radix = 4, dfts, in, out);
        } else if (length % 2 == 0) {
            split(t, radix = 2, dfts, in, out);
        } else if (length % 3 == 0) {
            split(t, radix = 3, dfts, in, out);
        } else {
            split(t, radix = 5, dfts, in, out);
        }
        fb_complex *used = in;
        in = out;
        out = used;
    }
    return in;
}

/* Along the rows, a square at a time. Time runs down the columns, and frequency along the rows. */

FB_INLINE void transpose(const fb_complex *in, fb_complex *out) {
    fb_real part[FB_LANES];
    FB_UNROLL for (int i = 0; i < FB_LANES; i++) { part[i] = in[i].re; }
    fb_transpose(part);
    FB_UNROLL for (int i = 0; i < FB_LANES; i++) { out[i].re = part[i]; }
    FB_UNROLL for (int i = 0; i < FB_LANES; i++) { part[i] = in[i].im; }
    fb_transpose(part);
    FB_UNROLL for (int i = 0; i < FB_LANES; i++) { out[i].im = part[i]; }
}

FB_INLINE void twist(fb_complex *columns, const fb_complex *twists) {
    FB_UNROLL for (int c = 1; c < FB_LANES; c++) { columns[c] = fb_cmul(columns[c], twists[c]); }
}

/* The last square overlaps the one before, unless the rows come out even. */
FB_INLINE ptrdiff_t top_of_square(ptrdiff_t row, ptrdiff_t rows) {
    return row + FB_LANES <= rows ? row : rows - FB_LANES;
}

FB_KERNEL static void row_dfts_from(const fb_fft *fft, const float *samples) {
    const ptrdiff_t rows = fft->tables.rows;
    for (ptrdiff_t row = 0; row < rows; row += FB_LANES) {
        const ptrdiff_t top = top_of_square(row, rows);
        fb_complex columns[FB_LANES];
        FB_UNROLL for (int c = 0; c < FB_LANES; c++) {
            columns[c] = fb_load_pairs(samples + 2 * (top + rows * c));
        }
        fb_dft8(columns);
        twist(columns, fft->tables.twists + row);
        transpose(columns, fft->matrix + top);
    }
}

FB_KERNEL static void row_dfts_to(const fb_fft *fft, const fb_complex *matrix, float *samples) {
    const ptrdiff_t rows = fft->tables.rows;
    for (ptrdiff_t row = 0; row < rows; row += FB_LANES) {
        const ptrdiff_t top = top_of_square(row, rows);
        fb_complex columns[FB_LANES];
        transpose(matrix + top, columns);
        twist(columns, fft->tables.twists + row);
        fb_dft8(columns);
        FB_UNROLL for (int c = 0; c < FB_LANES; c++) {
            fb_store_pairs(samples + 2 * (top + rows * c), swapped(columns[c]));
        }
    }
}

/* Between the spectrum Z of the n points and the spectrum X of the samples, with shares s:
 *
 *     X[k] = s Z[k] + (1 - s) Z*[n - k]        Z[k] = s* X[k] + (1 - s*) X*[n - k]
 */

FB_INLINE fb_complex blend(fb_complex share, fb_complex own, fb_complex mirror) {
    return fb_cmac(fb_conj(mirror), share, fb_csub(own, fb_conj(mirror)));
}

FB_INLINE fb_complex backwards(fb_complex next, fb_complex group) {
    return fb_complex_of(fb_backwards(next.re, group.re), fb_backwards(next.im, group.im));
}

FB_KERNEL static void untangle(fb_fft_tables t, const fb_complex *z, fb_complex *spectrum) {
    fb_complex next = z[0];
    for (int row = 0; row < t.rows; row++) {
        const fb_complex group = z[t.rows - 1 - row];
        spectrum[row] = blend(t.shares[row], z[row], backwards(next, group));
        next = group;
    }
}

FB_KERNEL static void tangle(fb_fft_tables t, const fb_complex *spectrum, fb_complex *z) {
    const fb_real scale = fb_all(2 / (float)t.size);
    fb_complex next = spectrum[t.rows];
    for (int row = 0; row < t.rows; row++) {
        const fb_complex group = spectrum[t.rows - 1 - row];
        const fb_complex mix = blend(fb_conj(t.shares[row]), spectrum[row], backwards(next, group));
        z[row] = swapped(fb_cscale(mix, scale));
        next = group;
    }
}

/* The same steps, where each point has a row of its own. */

FB_INLINE fb_complex bin_of(const fb_complex *groups, int bin) {
    const fb_complex *group = groups + bin / FB_LANES;
    return in_all_lanes(fb_lane(group->re, bin % FB_LANES), fb_lane(group->im, bin % FB_LANES));
}

FB_KERNEL static void narrow_from(const fb_fft *fft, const float *samples) {
    for (int row = 0; row < fft->tables.rows; row++, samples += 2) {
        fft->matrix[row] = in_all_lanes(samples[0], samples[1]);
    }
}

static void narrow_to(int rows, const fb_complex *matrix, float *samples) {
    for (int row = 0; row < rows; row++) {
        *samples++ = fb_lane(matrix[row].im, 0);
        *samples++ = fb_lane(matrix[row].re, 0);
    }
}

FB_KERNEL static void narrow_untangle(fb_fft_tables t, const fb_complex *z, fb_complex *spectrum) {
    for (int bin = 0; bin < t.rows; bin++) {
        const fb_complex x = blend(bin_of(t.shares, bin), z[bin], z[bin ? t.rows - bin : 0]);
        fb_bins(&spectrum[bin / FB_LANES].re)[bin % FB_LANES] = fb_lane(x.re, 0);
        fb_bins(&spectrum[bin / FB_LANES].im)[bin % FB_LANES] = fb_lane(x.im, 0);
    }
}

FB_KERNEL static void narrow_tangle(fb_fft_tables t, const fb_complex *spectrum, fb_complex *z) {
    const fb_real scale = fb_all(2 / (float)t.size);
    for (int bin = 0; bin < t.rows; bin++) {
        const fb_complex share = fb_conj(bin_of(t.shares, bin));
        const fb_complex mix = blend(share, bin_of(spectrum, bin), bin_of(spectrum, t.rows - bin));
        z[bin] = swapped(fb_cscale(mix, scale));
    }
}

/* The whole transforms. The first bin and the last are real, and share the first point. */

void fb_fft_forward(fb_fft *fft, const float *samples, fb_complex *spectrum) {
    const int points = fft->tables.size / 2;
    const int is_narrow = fft->tables.rows == points;
    (is_narrow ? narrow_from : row_dfts_from)(fft, samples);
    const fb_complex *z = column_dfts(fft);
    fb_complex *last = spectrum + points / FB_LANES;
    *last = fb_czero();
    (is_narrow ? narrow_untangle : untangle)(fft->tables, z, spectrum);
    fb_bins(&last->re)[points % FB_LANES] = fb_lane(z->re, 0) - fb_lane(z->im, 0);
}

void fb_fft_inverse(fb_fft *fft, const fb_complex *spectrum, float *samples) {
    const int points = fft->tables.size / 2;
    const int is_narrow = fft->tables.rows == points;
    (is_narrow ? narrow_tangle : tangle)(fft->tables, spectrum, fft->matrix);
    const float first = fb_lane(spectrum->re, 0);
    const float last = fb_lane(spectrum[points / FB_LANES].re, points % FB_LANES);
    fb_bins(&fft->matrix->im)[0] = (first + last) / (float)fft->tables.size;
    fb_bins(&fft->matrix->re)[0] = (first - last) / (float)fft->tables.size;
    if (is_narrow) {
        narrow_to(points, column_dfts(fft), samples);
    } else {
        row_dfts_to(fft, column_dfts(fft), samples);
    }
}
