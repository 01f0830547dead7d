/* Gauss-Jordan exchanges on a symmetric matrix T, for vector builds. Once the rows A of S are exchanged, and N are not,
 *
 *     T_AA = -S_AA^-1,    T_NA = S_NA S_AA^-1,    T_NN = S_NN - S_NA S_AA^-1 S_AN.
 *
 * S has ones on its diagonal. Both triangles of T are held, with zeros for padding, so loops run down whole columns. */
#ifndef MPC_EXCHANGE_H
#define MPC_EXCHANGE_H

#include "dense.h"

/* The most rows, and the distance between columns. It is no power of two, so that a row spreads over the cache. */
#define MPC_SLOTS 136

MPC_INLINE void mpc_add_outer_strip(int height, int size, const mpc_real *a, const mpc_real *b, mpc_real *T)
{
    mpc_vec strip[8];
    for (int v = 0; v < height; v++) strip[v] = vec_load(a + v * MPC_LANES);
    for (const mpc_real *end = b + size; b < end; b += 2, T += 2 * MPC_SLOTS) {
        MPC_OPAQUE(T);
        const mpc_vec first = vec_all(b[0]), second = vec_all(b[1]);
        for (int v = 0; v < height; v++) vec_add_to(T + v * MPC_LANES, strip[v], first);
        for (int v = 0; v < height; v++) vec_add_to(T + MPC_SLOTS + v * MPC_LANES, strip[v], second);
    }
}

/* T += a b' */
MPC_INLINE void mpc_add_outer(int size, const mpc_real *a, const mpc_real *b, mpc_real *T)
{
#define STRIP(height) mpc_add_outer_strip(height, size, a + i, b, T + i)
    MPC_IN_STRIPS(STRIP, i, size);
#undef STRIP
}

/* Sets a and b such that T += a b' exchanges row p, if its diagonal is positive, and otherwise takes that exchange
 * back. Returns what that diagonal must then be set to. */
MPC_INLINE mpc_real mpc_plan_exchange(int size, const mpc_real *T, int p, mpc_real *a, mpc_real *b)
{
    const mpc_real *own = T + p * MPC_SLOTS, pivot = own[p], inverse = -1 / pivot;
    VEC_FOR (i, size) {
        const mpc_vec entries = vec_load(own + i);
        vec_store(a + i, entries);
        vec_store(b + i, vec_mul(vec_all(inverse), entries));
    }
    const int at = mpc_whole_registers(p); /* a whole register, as that is how it is read next */
    const mpc_vec entries = vec_fma(vec_all(pivot > 0 ? -1 : 1), vec_unit(p - at), vec_load(own + at));
    vec_store(a + at, entries);
    vec_store(b + at, vec_mul(vec_all(inverse), entries));
    return inverse;
}

/* Adds a last row, from its column. Entries that are new to the padding become zero. */
MPC_INLINE void mpc_add_last_row(int last, mpc_real *T)
{
    const mpc_real *own = T + last * MPC_SLOTS;
    mpc_real *row = T + last;
    if (last % MPC_LANES) {
        for (int j = 0; j < last; j += 2, row += 2 * MPC_SLOTS) {
            row[0] = own[j];
            row[MPC_SLOTS] = own[j + 1];
        }
    } else {
        for (int j = 0; j < last; j++, row += MPC_SLOTS) vec_store(row, vec_first(1, vec_all(own[j])));
    }
}

/* Puts the last row in the place of row p. */
MPC_INLINE void mpc_drop_row(int last, mpc_real *T, int p)
{
    mpc_copy_stage(last + 1, T + last * MPC_SLOTS, T + p * MPC_SLOTS);
    for (int j = 0; j < last; j += 2, T += 2 * MPC_SLOTS) {
        T[p] = T[last];
        T[last] = 0;
        T[MPC_SLOTS + p] = T[MPC_SLOTS + last];
        T[MPC_SLOTS + last] = 0;
    }
}

#endif
