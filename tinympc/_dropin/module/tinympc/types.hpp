/* The published package's structs, with matrices of fixed sizes. Time runs along the columns. */
#pragma once

#include "problem.h"

extern "C++" {
#if defined(__has_include) && !defined(TINY_WITHOUT_EIGEN)
#if __has_include(<Eigen/Core>)
#include <Eigen/Core>
#endif
#endif
#ifndef EIGEN_WORLD_VERSION
#include "matrix.hpp"
#endif
}

using namespace Eigen;

typedef double tinytype;
typedef Matrix<tinytype, Dynamic, Dynamic> tinyMatrix;
typedef Matrix<tinytype, Dynamic, 1> tinyVector;
typedef Matrix<tinytype, TINY_NX, TINY_KNOTS> tinyStates;
typedef Matrix<tinytype, TINY_NU, TINY_KNOTS - 1> tinyInputs;

struct TinySolution {
    int iter, solved;
    tinyStates x;
    tinyInputs u;
};

/* Of these, only en_state_bound and en_input_bound change an answer. */
struct TinySettings {
    tinytype abs_pri_tol, abs_dua_tol;
    int max_iter, check_termination;
    int en_state_bound, en_input_bound, en_state_linear, en_input_linear, en_state_soc, en_input_soc;
    int adaptive_rho;
    tinytype adaptive_rho_min, adaptive_rho_max;
    int adaptive_rho_enable_clipping;
};

struct TinyCache {
    tinytype rho;
};

struct TinyWorkspace {
    int nx, nu, N;
    int status, iter;

    /* A solve reads these, and the first column of x. */
    tinyStates Xref, x_min, x_max;
    tinyInputs Uref, u_min, u_max;

    /* The plan. */
    tinyStates x;
    tinyInputs u;

    /* For a program to read. The controller has its own. */
    Matrix<tinytype, TINY_NX, TINY_NX> Adyn;
    Matrix<tinytype, TINY_NX, TINY_NU> Bdyn;
    Matrix<tinytype, TINY_NX, 1> fdyn, Q;
    Matrix<tinytype, TINY_NU, 1> R;

    /* Programs clear these duals before a solve. Nothing reads them. */
    tinyStates g;
    tinyInputs y;
};

struct TinySolver {
    TinySolution *solution;
    TinySettings *settings;
    TinyCache *cache;
    TinyWorkspace *work;
};
