/* A library of imported functions for the tests. It declares only as much of AMPL's tables as it uses. */
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

typedef struct Exports Exports;

typedef struct {
    int count, real_count, *places;
    double *reals;
    const char **strings;
    double *first, *second;
    char *is_constant;
    void *info;
    Exports *exports;
    void *unused[2];
    char *error;
    void *memory;
} Arguments;

struct Exports {
    void *standard_error;
    void (*add)(const char *, double (*)(Arguments *), int, int, void *, Exports *);
    long date;
    void *fprintf, *printf;
    int (*sprintf)(char *, const char *, ...);
    void *others[7];
    void *(*allocate)(void *, size_t);
};

/* a b² exp(c) */
static double mixed(Arguments *call) {
    double a = call->reals[0], b = call->reals[1], e = exp(call->reals[2]), value = a * b * b * e;
    double first[] = {b * b * e, 2 * a * b * e, value};
    double second[] = {0, 2 * b * e, 2 * a * e, first[0], first[1], value};
    if (call->first) memcpy(call->first, first, sizeof first);
    if (call->second) memcpy(call->second, second, sizeof second);
    return value;
}

/* log_of(t, unit): the logarithm of an absolute temperature. */
static double log_of(Arguments *call) {
    int is_celsius = strcmp(call->strings[-1 - call->places[1]], "celsius") == 0;
    double t = call->reals[call->places[0]] + (is_celsius ? *(double *)call->info : 0);
    if (isnan(t)) abort();
    if (t <= 0) {
        call->error = call->exports->allocate(call->memory, 99);
        call->exports->sprintf(call->error, "%.0f K is too cold", t);
        return 0;
    }
    if (call->first) call->first[0] = 1 / t;
    if (call->second) call->second[0] = -1 / (t * t);
    return log(t);
}

/* power(x, n), which has no second derivatives, and no first ones unless n is constant. */
static double power(Arguments *call) {
    double x = call->reals[0], n = call->reals[1];
    if (call->first && !call->is_constant[1]) call->error = "'the exponent must be constant";
    else if (call->second) call->error = "\"no second derivatives";
    if (call->error) return 0;
    if (call->first) call->first[0] = n * pow(x, n - 1);
    return pow(x, n);
}

#ifndef ANSWER
#define ANSWER 42
#endif
static double answer(Arguments *call) { return ANSWER; }

static double calls;
static double counted(Arguments *call) { return ++calls; }

void funcadd_ASL(Exports *exports) {
    static double freezing = 273.15;
    exports->add("mixed", mixed, 0, 3, NULL, exports);
    exports->add("log_of", log_of, 1, 2, &freezing, exports);
    exports->add("power", power, 0, 2, NULL, exports);
    exports->add("answer", answer, 0, 0, NULL, exports);
    exports->add("counted", counted, 0, 0, NULL, exports);
}
