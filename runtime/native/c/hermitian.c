#include "hermitian.h"

/* A pivot that is a smaller part of its diagonal entry is nothing but rounding. */
#define LEAST_PIVOT 1e-6F

FB_KERNEL void fb_transform(fb_complex *out, const fb_complex *matrix, const fb_complex *x,
                            int size) {
    for (int i = 0; i < size; i++) {
        const fb_complex *row = matrix + fb_triangle(i);
        fb_complex sum = fb_cscale(x[i], row[i].re);
        for (int j = 0; j < i; j++) {
            sum = fb_cmac(sum, row[j], x[j]);
            out[j] = fb_cmac_conj(out[j], x[i], row[j]);
        }
        out[i] = sum;
    }
}

/* Column by column, since the entries of a column do not wait for each other. */
FB_KERNEL void fb_cholesky(fb_complex *matrix, int size) {
    for (int j = 0; j < size; j++) {
        fb_complex *top = matrix + fb_triangle(j);
        const fb_real pivot = fb_sub(top[j].re, fb_inner(top, top, j).re);
        const fb_mask is_positive = fb_greater(pivot, fb_scale(top[j].re, LEAST_PIVOT));
        const fb_real inverse = fb_where(is_positive, fb_rsqrt(pivot));
        top[j].re = inverse;
        for (int i = j + 1; i < size; i++) {
            fb_complex *row = matrix + fb_triangle(i);
            row[j] = fb_cscale(fb_csub(row[j], fb_inner(row, top, j)), inverse);
        }
    }
}

FB_KERNEL void fb_whiten(fb_complex *out, const fb_complex *factor, const fb_complex *x, int size) {
    for (int i = 0; i < size; i++) {
        const fb_complex *row = factor + fb_triangle(i);
        fb_complex left = x[i];
        for (int j = 0; j < i; j++) {
            left = fb_cmsub(left, row[j], out[j]);
        }
        out[i] = fb_cscale(left, row[i].re);
    }
}

FB_KERNEL void fb_solve(fb_complex *x, const fb_complex *factor, int size) {
    fb_whiten(x, factor, x, size);
    for (int i = size - 1; i >= 0; i--) {
        const fb_complex *row = factor + fb_triangle(i);
        const fb_complex found = fb_cscale(x[i], row[i].re);
        x[i] = found;
        for (int j = 0; j < i; j++) {
            x[j] = fb_cmsub_conj(x[j], found, row[j]);
        }
    }
}
