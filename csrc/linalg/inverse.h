/* T = -S^-1 for a symmetric S that gains and loses rows, for vector builds. A change is one product of two columns.
 * Both triangles of T are held, with zeros past its size, so loops run down whole columns, two at a time. */
#ifndef MPC_INVERSE_H
#define MPC_INVERSE_H

#include "dense.h"

/* The most rows, and the distance between columns. It is no power of two, so that a row spreads over the cache. */
#define MPC_SLOTS 136

/* out = add + T x, where x is finite up to an even size. */
MPC_INLINE void mpc_times_inverse(int size, const mpc_real *T, const mpc_real *x, const mpc_real *add, mpc_real *out)
{
    mpc_matvec_strided(size, (size + 1) & ~1, T, 1, MPC_SLOTS, x, add, out);
}

MPC_INLINE void mpc_add_outer_strip(int height, int size, mpc_real scale, const mpc_real *a, int first, mpc_real *T)
{
    mpc_vec strip[8];
    for (int v = 0; v < height; v++) strip[v] = vec_mul(vec_all(scale), vec_load(a + first + v * MPC_LANES));
    for (const mpc_real *end = a + size; a < end; a += 2, T += 2 * MPC_SLOTS) {
        MPC_OPAQUE(T);
        const mpc_vec even = vec_all(a[0]), odd = vec_all(a[1]);
        for (int v = 0; v < height; v++) vec_add_to(T + v * MPC_LANES, strip[v], even);
        for (int v = 0; v < height; v++) vec_add_to(T + MPC_SLOTS + v * MPC_LANES, strip[v], odd);
    }
}

/* T += scale a a'. That adds a last row (-m', own) to S, for a = (T m, -1) and scale = -1 / (own + m'T m).
 * It empties row p, for a = T's column p and scale = -1 / a_p. */
MPC_INLINE void mpc_add_outer(int size, mpc_real scale, const mpc_real *a, mpc_real *T)
{
#define STRIP(height) mpc_add_outer_strip(height, size, scale, a, i, T + i)
    MPC_IN_STRIPS(STRIP, i, size);
#undef STRIP
}

MPC_INLINE void mpc_clear_inverse(int size, mpc_real *T)
{
    for (int j = 0; j < size; j += 2, T += 2 * MPC_SLOTS) {
        VEC_FOR (i, size) {
            vec_store(T + i, vec_all(0));
            vec_store(T + MPC_SLOTS + i, vec_all(0));
        }
    }
}

/* Puts the last row in the place of row p, which has been emptied. */
MPC_INLINE void mpc_drop_row(int last, mpc_real *T, int p)
{
    mpc_real *to = T + p * MPC_SLOTS, *from = T + last * MPC_SLOTS;
    VEC_FOR (i, last + 1) {
        vec_store(to + i, vec_load(from + i));
        vec_store(from + i, vec_all(0));
    }
    for (int j = 0; j < last; j += 2, T += 2 * MPC_SLOTS) {
        T[p] = T[last];
        T[last] = 0;
        T[MPC_SLOTS + p] = T[MPC_SLOTS + last];
        T[MPC_SLOTS + last] = 0;
    }
}

#endif
