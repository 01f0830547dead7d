/* The core, built once for each instruction set. The choice is made at run time, so one wheel suits every CPU. */
#ifndef TINYMPC_ENGINE_H
#define TINYMPC_ENGINE_H

#include <stddef.h>

#include "derive/types.h"
#include "estimate/types.h"
#include "include/fields.h"
#include "mhe/types.h"
#include "nonlinear/types.h"

/* The functions of mpc.h, host.h, derive.h, observer.h and planner.h, less their prefix. */
/* clang-format off */
#define MPC_PREPARING_CALLS(X) \
    X(double,        bytes,              (const mpc_layout *)) \
    X(mpc_problem *, create,             (const mpc_layout *, const mpc_settings *, int, void *)) \
    X(mpc_refusal,   check_changes,      (const mpc_problem *, const mpc_change *, int)) \
    X(int,           put_changes,        (const mpc_problem *, const mpc_change *, int)) \
    X(void,          get_vector,         (const mpc_problem *, mpc_field, double *)) \
    X(mpc_error,     prepare,            (const mpc_problem *)) \
    X(void,          prepare_constraints,     (const mpc_problem *)) \
    X(int,           tabulate_responses, (const mpc_problem *)) \
    X(void,          set_stop,          (const mpc_problem *, const mpc_stop *)) \
    X(mpc_index *,   runs,               (const mpc_problem *)) \
    X(int,           describe,           (const mpc_problem *, long, const mpc_shape *, mpc_array *)) \
    X(size_t,        planner_length,     (const mpc_shape *, const mpc_planner_options *))
#define MPC_ENGINE_CALLS(X) \
    MPC_PREPARING_CALLS(X) \
    X(mpc_problem *, clone,              (const mpc_problem *, void *)) \
    X(mpc_refusal,   check_values,       (mpc_check, int, int, mpc_values, double *)) \
    X(mpc_refusal,   check_order,        (int, mpc_values, mpc_values)) \
    X(void,          tabulate_sweeps,    (const mpc_problem *)) \
    X(void,          reset,              (const mpc_problem *)) \
    X(void,          inherit,            (const mpc_problem *, const mpc_problem *, const mpc_index *)) \
    X(mpc_status,    solve,              (const mpc_problem *, const double *, double *)) \
    X(mpc_status,    attempt,            (const mpc_problem *, const double *)) \
    X(void,          get_progress,       (const mpc_problem *, double *)) \
    X(void,          set_patience,       (const mpc_problem *, int)) \
    X(void,          propose,            (const mpc_problem *, const double *, double)) \
    X(void,          remember_input,     (const mpc_problem *, const double *)) \
    X(int,           plan,               (const mpc_problem *, double *, double *)) \
    X(mpc_quality,   report,             (const mpc_problem *, double *, double *)) \
    X(void,          multipliers,        (const mpc_problem *, double *)) \
    X(void,          policy,             (const mpc_problem *, double *, double *)) \
    X(void,          tail_slope,         (const mpc_problem *, double *)) \
    X(void,          gains,              (const mpc_problem *, double *)) \
    X(void,          find_adjoint,       (const mpc_problem *, const double *, const double *, const mpc_adjoint *)) \
    X(int,           get_estimate,       (const mpc_observer *, double *)) \
    X(int,           set_estimate,       (const mpc_observer *, const double *)) \
    X(int,           control,            (const mpc_problem *, const mpc_observer *, const mpc_signals *, double *)) \
    X(int,           kinematic_bicycle,  (const void *, const mpc_evaluation *)) \
    X(int,           dynamic_bicycle,    (const void *, const mpc_evaluation *)) \
    X(size_t,        planner_bytes,      (const mpc_shape *, const mpc_planner_options *)) \
    X(mpc_planner *, planner_create,     (const mpc_problem *, const mpc_planner_options *, void *)) \
    X(void,          planner_use,        (mpc_planner *, const mpc_functions *)) \
    X(void,          planner_outdate,    (mpc_planner *)) \
    X(mpc_fault,     planner_prepare,    (mpc_planner *)) \
    X(void,          planner_reset,      (mpc_planner *)) \
    X(void,          planner_guess,      (mpc_planner *, const double *, const double *)) \
    X(void,          planner_inherit,    (mpc_planner *, const mpc_planner *)) \
    X(mpc_status,    planner_solve,      (mpc_planner *, const double *, double *)) \
    X(void,          planner_multipliers, (const mpc_planner *, double *)) \
    X(int,           planner_gains,      (mpc_planner *, double *)) \
    X(mpc_quality,   planner_report,     (mpc_planner *, double *, double *, mpc_fault *))

/* Those of mhe.h, likewise. */
#define MHE_ENGINE_CALLS(X) \
    X(int,  step,            (const mhe_estimator *, const double *, const double *)) \
    X(void, reset,           (const mhe_estimator *)) \
    X(void, get_state,       (const mhe_estimator *, double *)) \
    X(int,  hand_parameters, (const mhe_estimator *, int, double *)) \
    X(int,  look_ahead,      (const mhe_feedback *, const double *, const double *, double *))
/* clang-format on */

#define MPC_DECLARE_CALL(returns, name, parameters) returns(*name) parameters;
typedef struct {
    MHE_ENGINE_CALLS(MPC_DECLARE_CALL)
} mhe_engine;

typedef struct {
    const char *name;
    int real_size;
    MPC_ENGINE_CALLS(MPC_DECLARE_CALL)
    mhe_engine mhe;
} mpc_engine;

#define MPC_BIND_CALL(returns, call, parameters) .call = mpc_##call,
#define MHE_BIND_CALL(returns, call, parameters) .mhe.call = mhe_##call,
#define MPC_ENGINE(title) \
    {.name = title, .real_size = sizeof(mpc_real), MPC_ENGINE_CALLS(MPC_BIND_CALL) MHE_ENGINE_CALLS(MHE_BIND_CALL)}

const mpc_engine *mpc_plain_engine(void);

/* Single precision, in the plain C that a microcontroller runs. */
const mpc_engine *mpc_single_engine(void);

/* The vector build if this CPU can run it, or else the plain one. */
const mpc_engine *mpc_fastest_engine(void);

/* By precision and lanes. They have the preparing calls alone; see emulated.h. */
extern const mpc_engine mpc_double_2_engine, mpc_double_4_engine, mpc_float_4_engine, mpc_float_8_engine;

/* NULL where the platform has no vector build. */
extern const mpc_engine *const mpc_vector_engine;

#endif
