/* The parts of the core that a build can leave out. Each layer's header puts them into words, such as mpc_is_soft, so
 * that the compiler drops the code, and the arrays that only this code uses need not exist. */
#ifndef MPC_OPTIONS_H
#define MPC_OPTIONS_H

/* clang-format off */
#define MPC_OPTIONS(X) \
    /* What can change. fields.h says which fields each stands for. */ \
    X(MODEL) X(AFFINE_TERM) X(WEIGHTS) X(ROWS) X(PENALTIES) \
    X(DARE)          /* the terminal cost can follow the model and the weights */ \
    X(POOL)          /* responses are worked out when needed; otherwise the pool holds them all */ \
    X(ADAPTING)      /* ADMM's penalty can adapt */ \
    X(FACTORING)     /* a solve or an update can factorise by matrix products; otherwise the terminal weight is a lower triangle, packed by rows */ \
    X(PROXIMAL)       /* the weights can be singular */ \
    X(ILL_CONDITIONED)      /* an input can have next to no weight */ \
    X(UDU)       /* the weights can lie so far apart that factorising needs care */ \
    X(INPUT_ROWS)    /* rows, cones or balls can constrain the inputs alone */ \
    X(SOFT)          /* rows can be soft */ \
    X(PRICED)        /* and can have prices */ \
    X(CONFLICTS)     /* constraints can conflict, as bounds on the inputs alone cannot */ \
    X(STUCK)         /* a row can be out of the inputs' reach */ \
    X(INVERSE_VARIANCE)     /* that has an array; otherwise it follows from the row scale */ \
    X(CHECKS)        /* a solve can end before the iteration cap */ \
    X(STAGE_BOUNDS)  /* each stage has bounds of its own; otherwise lower and upper hold one stage */ \
    X(PLAN)          /* a solve keeps its whole plan; otherwise it keeps the first stage, and uses up the QP's vectors */ \
    X(F_ARRAY) X(G_ARRAY) X(W_ARRAY) /* products read this matrix; otherwise it is folded into their code */ \
    X(EACH_F)        /* F is held for each stage; otherwise it is transposed from Ft as it is read */ \
    X(EACH_STAGE)    /* so are W and Gt; otherwise a planner composes them as they are read */ \
    X(TABLES)        /* a vector build can spend a computer's memory on shortcuts; it needs FACTORING and POOL */ \
    X(REPORTS)       /* a plan's cost can be asked for */ \
    X(HOST)          /* whatever no firmware has */
/* clang-format on */

#define MPC_OPTION_PLACE(name) MPC_PLACE_OF_##name,
#define MPC_OPTION_BIT(name) MPC_WITH_##name = 1L << MPC_PLACE_OF_##name,
enum { MPC_OPTIONS(MPC_OPTION_PLACE) MPC_OPTION_COUNT };
enum { MPC_OPTIONS(MPC_OPTION_BIT) MPC_WITH_ANY = 0, MPC_WITH_ALL = (1L << MPC_OPTION_COUNT) - 1 };

#ifndef MPC_FEATURES
#define MPC_FEATURES MPC_WITH_ALL
#endif

/* A statement that calls into a method's own files. Generated code that does not have those leaves it out. */
#ifndef MPC_ONLY
#define MPC_ONLY(method, ...) __VA_ARGS__
#endif

#define MPC_INCLUDES(features, part) (((features) & MPC_WITH_##part) == MPC_WITH_##part)
#define MPC_HAS(part) (((MPC_FEATURES) & MPC_WITH_##part) != 0)

#endif
