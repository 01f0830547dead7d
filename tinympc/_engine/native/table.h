/* The tables and constants of the core as data, for Python to read. */
#ifndef TINYMPC_TABLE_H
#define TINYMPC_TABLE_H

#include "estimate/types.h"
#include "include/fields.h"
#include "nonlinear/types.h"
#include "thresholds.h"

typedef struct {
    mpc_extent height, width;
    mpc_staging staging;
    mpc_check check;
    double fill;
    const char *words; /* its name, height, width, stages, check and lifetime */
} mpc_field_entry;

#define MPC_FIELD_ENTRY(title, rows, columns, stages, kind, value, option, outdates, storage) \
    {.height = MPC_EXTENT_##rows, \
     .width = MPC_EXTENT_##columns, \
     .staging = MPC_##stages, \
     .check = MPC_CHECK_##kind, \
     .fill = value, \
     .words = #title " " #rows " " #columns " " #stages " " #kind " " #option},
static const mpc_field_entry mpc_field_table[] = {MPC_FIELDS(MPC_FIELD_ENTRY)};

typedef struct {
    const char *name;
    int field, group; /* -1 for a field of the problem itself */
} mpc_keyword_entry;

#define MPC_OWN_KEYWORD(title, rows, columns, stages, kind, value, option, outdates, storage) \
    {.name = #title, .field = MPC_FIELD_##title, .group = -1},
#define MPC_BOUND_KEYWORD(title, part, bounds) {.name = #title, .field = MPC_FIELD_##part, .group = bounds},
static const mpc_keyword_entry mpc_keyword_table[] = {MPC_PROBLEM_FIELDS(MPC_OWN_KEYWORD)
                                                          MPC_BOUND_KEYWORDS(MPC_BOUND_KEYWORD)};
#define MPC_KEYWORD_COUNT ((int)(sizeof mpc_keyword_table / sizeof *mpc_keyword_table))

#define MPC_OPTION_NAME(title) #title,
static const char *const mpc_option_table[] = {MPC_OPTIONS(MPC_OPTION_NAME)};

#define MPC_METHOD_ENTRY(name, title) #name " " title,
static const char *const mpc_method_table[] = {MPC_METHODS(MPC_METHOD_ENTRY) MPC_SEARCHERS(MPC_METHOD_ENTRY)};

typedef struct {
    const char *name;
    double value;
} mpc_constant;

/* clang-format off */
#define MPC_CONSTANTS(X) \
    X(SOLVED) X(INFEASIBLE) X(MAX_ITER) X(NUMERICAL) X(FULL) X(TIME_LIMIT) X(UNBOUNDED) X(REFUSED) \
    X(INTERVAL) X(CONE) X(BALL) X(HARD) X(SQUARE) X(PRICE) X(RATE) X(INPUT) X(STATE) X(STATES) X(WHOLE_STAGE) \
    X(MODEL) X(CONSTRAINT) X(RESIDUAL) X(COST) X(ANY_SCHEME) X(RK4) X(RADAU) X(SQP) X(AL_ILQR) X(PENALTY_ILQR) X(ALM) \
    X(SWITCH) X(LEVELS) X(EXCLUSIVE) X(LONG_RUN) X(METHOD_COUNT) \
    X(ON_HOST) X(IN_FIRMWARE) X(IN_LEAST_MEMORY) \
    X(NO_ESTIMATE) X(ESTIMATING) X(CHECK_MODULUS) X(NARROW_RANGE) X(OVER_RELAXATION)
/* clang-format on */
#define MPC_CONSTANT_ENTRY(title) {.name = #title, .value = MPC_##title},
static const mpc_constant mpc_constant_table[] = {MPC_CONSTANTS(MPC_CONSTANT_ENTRY)};
#define MPC_CONSTANT_COUNT ((int)(sizeof mpc_constant_table / sizeof *mpc_constant_table))

#endif
