cdef extern from "engine.h" nogil:
    ctypedef struct mpc_problem
    ctypedef struct mpc_planner

    enum:
        MPC_SOLVED, MPC_INFEASIBLE, MPC_MAX_ITER, MPC_NUMERICAL, MPC_FULL, MPC_TIME_LIMIT, MPC_UNBOUNDED
    enum:
        MPC_ADMM, MPC_REPORTED_COUNT, MPC_NO_RICCATI_SOLUTION, MPC_OVERFLOW
    enum:
        MPC_NOT_FINITE, MPC_TOO_LOW, MPC_ASYMMETRIC, MPC_INDEFINITE, MPC_CROSSED, MPC_OUT_OF_RANGE, MPC_NO_ROOM
    enum:
        MPC_FIELD_COUNT, MPC_FIELD_c, MPC_FIELD_x_ref, MPC_FIELD_Qf, MPC_FIELD_lower, MPC_CONSTRAINT_PARTS, MPC_STATE_BOUNDS
    enum:
        MPC_EXTENT_NONE, MPC_ONCE, MPC_CHECK_WEIGHT, MPC_CHECK_STAGES, MPC_OPTION_COUNT, MPC_WITH_ALL
    enum:
        MPC_WORKING, MPC_SEEDED, MPC_OPTIONAL

    ctypedef struct mpc_shape:
        int horizon, nx, nu, rates, rows, groups, cones, end_rows
        int varying_model, varying_weights, varying_rows, looks_ahead
        int gradient, prices, costs, outputs, peaks, rests, end_outputs, rules, rule_values, depth, discrete
        int infinite, methods, insists, widest_cone, capacity, pool, span

    ctypedef struct mpc_group:
        int first, count, set, penalty, varies

    ctypedef struct mpc_row:
        int reads, entry, unrelaxable

    ctypedef struct mpc_cost:
        int first, count, ahead

    ctypedef struct mpc_rule:
        int kind, input, options, first, min_off, min_on

    ctypedef struct mpc_layout:
        mpc_shape shape
        const mpc_group *groups
        const int *sizes
        const mpc_row *rows
        const mpc_cost *costs
        const double *constants
        int planned

    ctypedef struct mpc_settings:
        double tol, rho, gap

    ctypedef struct mpc_qp_traits:
        int soft, priced, endless

    ctypedef struct mpc_factor_traits:
        int regularised, regularised_by_rows, ill_conditioned, udu, weak, doubtful, flawless, settled

    ctypedef struct mpc_qp_live:
        signed char sparse, picked, inputs_only
        int steady, first_read

    ctypedef struct mpc_shortcuts:
        int moving
        signed char costs_to_go

    ctypedef struct mpc_values:
        const double *entries
        int stages

    ctypedef struct mpc_change:
        int field, group
        mpc_values values
        int held

    ctypedef struct mpc_stop:
        int (*should_stop)(void *) noexcept nogil
        void *context
        int every

    ctypedef struct mpc_quality:
        double cost, primal, dual, gap
        int iterations, methods

    ctypedef struct mpc_array:
        const char *name
        const char *type
        const void *entries
        double count
        int entry_size, slot, edit_slot, life, host, offset

    ctypedef struct mpc_taps:
        int count
        const int *list

    ctypedef struct mpc_adjoint:
        double *x
        double *u
        double *multipliers
        double *costates
        double *tail

    ctypedef struct mpc_observer:
        int order, nx, nw, nu, nd, ny, sensors, shifts, depth, relaxes, span, modes
        mpc_taps taps, stage_taps, past_inputs
        const int *lead
        const double *start
        const double *predict
        const double *measure
        const double *gain
        const double *drive
        const double *target
        const double *terminal
        const double *y_op
        const double *sensor_op
        const double *u_op
        const double *d_op
        const double *u_ref
        const double *gather
        const double *spread
        const double *unstable
        const double *fading
        const double *outputs
        double *leeway
        char *runaway
        const double *at_rest
        const double *settled_root
        const double *drift_root
        const double *deviations
        mpc_values u_min, u_max
        double *root
        double *estimate
        double *history
        double *u
        double *scratch
        char *started
        void *room
        int *indices

    ctypedef struct mpc_signals:
        const double *y
        mpc_values y_ref, d

    int MPC_SHIFT_REALS(int nu, int shifts)
    int MPC_FILTER_REALS(int ne, int padded)

    ctypedef struct mpc_evaluation:
        const double *x
        const double *u
        const double *p
        const double *weights
        double *value
        double *jacobian
        double *hessian

    ctypedef int (*mpc_call)(const void *, const mpc_evaluation *) noexcept nogil
    ctypedef void *mpc_integrator

    ctypedef struct mpc_noise:
        double share, step

    ctypedef struct mpc_function:
        mpc_call call
        const void *context
        int size, differentiates, role, ahead, row
        const double *counted
        mpc_values weight, target
        mpc_noise *noise
        mpc_integrator integrate
        double dt
        int scheme, substeps

    ctypedef struct mpc_functions:
        const mpc_function *list
        int count
        const double *p
        const int *angles
        int angle_count
        const double *diagonals

    ctypedef struct mpc_planner_options:
        int method, damp_states
        unsigned seed
        int max_iter
        double tol
        int parameters, outputs, slopes, integrates, thrift

    ctypedef struct mpc_fault:
        int function, stage, stopped

    enum:
        MPC_REFUSED, MHE_INTERRUPTED

    ctypedef struct mhe_sizes:
        int nx, nu, np, ny, estimated, noises, correlated, window, capacity, linear, integrates
        int model_by_z, measure_by_z, angles, state_angles

    ctypedef struct mhe_live:
        int status, iterations, started, first, count, anchored, factored, probed

    ctypedef struct mhe_estimator:
        mhe_sizes sizes
        const mpc_function *model
        const mpc_function *measure
        const int *estimated
        const int *angles
        const int *state_angles
        const double *lower
        const double *upper
        double *start
        double *noise
        double *estimate
        double *arrival
        double *records
        mhe_live *live
        double *evaluation
        void *reals
        int *indices

    ctypedef struct mhe_feedback:
        const mhe_estimator *estimator
        int delay
        double *waiting
        int *started

    ctypedef struct mhe_engine:
        int (*step)(const mhe_estimator *, const double *, const double *) noexcept nogil
        void (*reset)(const mhe_estimator *) noexcept nogil
        void (*get_state)(const mhe_estimator *, double *) noexcept nogil
        int (*hand_parameters)(const mhe_estimator *, int, double *) noexcept nogil
        int (*look_ahead)(const mhe_feedback *, const double *, const double *, double *) noexcept nogil

    ctypedef struct mpc_engine:
        mhe_engine mhe
        const char *name
        int real_size
        double (*bytes)(const mpc_layout *) noexcept nogil
        mpc_problem *(*create)(const mpc_layout *, const mpc_settings *, int, void *) noexcept nogil
        mpc_problem *(*clone)(const mpc_problem *, void *) noexcept nogil
        int (*check_values)(int, int, int, mpc_values, double *) noexcept nogil
        int (*check_order)(int, mpc_values, mpc_values) noexcept nogil
        int (*check_changes)(const mpc_problem *, const mpc_change *, int) noexcept nogil
        int (*put_changes)(const mpc_problem *, const mpc_change *, int) noexcept nogil
        void (*get_vector)(const mpc_problem *, int, double *) noexcept nogil
        int (*prepare)(const mpc_problem *) noexcept nogil
        void (*prepare_constraints)(const mpc_problem *) noexcept nogil
        void (*tabulate_sweeps)(const mpc_problem *) noexcept nogil
        int (*tabulate_responses)(const mpc_problem *) noexcept nogil
        void (*reset)(const mpc_problem *) noexcept nogil
        void (*inherit)(const mpc_problem *, const mpc_problem *, const int *) noexcept nogil
        int (*solve)(const mpc_problem *, const double *, double *) noexcept nogil
        int (*attempt)(const mpc_problem *, const double *) noexcept nogil
        void (*set_stop)(const mpc_problem *, const mpc_stop *) noexcept nogil
        int *(*runs)(const mpc_problem *) noexcept nogil
        void (*get_progress)(const mpc_problem *, double *) noexcept nogil
        void (*set_patience)(const mpc_problem *, int) noexcept nogil
        void (*propose)(const mpc_problem *, const double *, double) noexcept nogil
        void (*remember_input)(const mpc_problem *, const double *) noexcept nogil
        int (*plan)(const mpc_problem *, double *, double *) noexcept nogil
        mpc_quality (*report)(const mpc_problem *, double *, double *) noexcept nogil
        void (*multipliers)(const mpc_problem *, double *) noexcept nogil
        void (*policy)(const mpc_problem *, double *, double *) noexcept nogil
        void (*tail_slope)(const mpc_problem *, double *) noexcept nogil
        int (*describe)(const mpc_problem *, long, const mpc_shape *, mpc_array *) noexcept nogil
        void (*gains)(const mpc_problem *, double *) noexcept nogil
        void (*find_adjoint)(const mpc_problem *, const double *, const double *, const mpc_adjoint *) noexcept nogil
        int (*get_estimate)(const mpc_observer *, double *) noexcept nogil
        int (*set_estimate)(const mpc_observer *, const double *) noexcept nogil
        int (*control)(const mpc_problem *, const mpc_observer *, const mpc_signals *, double *) noexcept nogil
        size_t (*planner_bytes)(const mpc_shape *, const mpc_planner_options *) noexcept nogil
        mpc_call kinematic_bicycle, dynamic_bicycle
        size_t (*planner_length)(const mpc_shape *, const mpc_planner_options *) noexcept nogil
        mpc_planner *(*planner_create)(const mpc_problem *, const mpc_planner_options *, void *) noexcept nogil
        void (*planner_use)(mpc_planner *, const mpc_functions *) noexcept nogil
        void (*planner_outdate)(mpc_planner *) noexcept nogil
        mpc_fault (*planner_prepare)(mpc_planner *) noexcept nogil
        void (*planner_reset)(mpc_planner *) noexcept nogil
        void (*planner_guess)(mpc_planner *, const double *, const double *) noexcept nogil
        void (*planner_inherit)(mpc_planner *, const mpc_planner *) noexcept nogil
        int (*planner_solve)(mpc_planner *, const double *, double *) noexcept nogil
        void (*planner_multipliers)(const mpc_planner *, double *) noexcept nogil
        int (*planner_gains)(mpc_planner *, double *) noexcept nogil
        mpc_quality (*planner_report)(mpc_planner *, double *, double *, mpc_fault *) noexcept nogil

    int mpc_count_of(int extent, int nx, int nu, int entries, int is_round)

    const mpc_engine mpc_double_2_engine, mpc_double_4_engine, mpc_float_4_engine, mpc_float_8_engine
    const mpc_engine *mpc_single_engine()
    const mpc_engine *mpc_plain_engine()
    const mpc_engine *mpc_fastest_engine()


cdef extern from "table.h" nogil:
    ctypedef struct mpc_field_entry:
        int height, width, staging, check
        double fill
        const char *words

    ctypedef struct mpc_keyword_entry:
        const char *name
        int field, group

    ctypedef struct mpc_constant:
        const char *name
        double value

    const mpc_constant mpc_constant_table[]
    const mpc_field_entry mpc_field_table[]
    const mpc_keyword_entry mpc_keyword_table[]
    const char *mpc_option_table[]
    const char *mpc_method_table[]

    enum:
        MPC_CONSTANT_COUNT, MPC_KEYWORD_COUNT, MPC_MOST_ARRAYS
