/* Hock and Schittkowski's problem 71 through Ipopt's C interface, with indices from 1. It prints what it finds. */

#include <math.h>
#include <stdio.h>

#include "IpStdCInterface.h"

struct model {
    IpoptProblem problem;
    bool undefined;
    int stop_at, stale;
    double product, seen[4], violation[2];
};

/* The product is kept between callbacks, as programs do when x is not new. */
static void visit(double *x, bool new_x, struct model *model) {
    double product = x[0] * x[1] * x[2] * x[3];
    if (new_x) model->product = product;
    model->stale += model->product != product;
}

static bool f(int n, double *x, bool new_x, double *value, void *data) {
    visit(x, new_x, data);
    *value = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2];
    return !((struct model *)data)->undefined;
}

static bool gradient(int n, double *x, bool new_x, double *values, void *data) {
    double sum = x[0] + x[1] + x[2];
    visit(x, new_x, data);
    values[0] = x[3] * (sum + x[0]), values[1] = x[0] * x[3], values[2] = x[0] * x[3] + 1, values[3] = x[0] * sum;
    return true;
}

static bool g(int n, double *x, bool new_x, int m, double *values, void *data) {
    visit(x, new_x, data);
    values[0] = ((struct model *)data)->product, values[1] = x[0] * x[0] + x[1] * x[1] + x[2] * x[2] + x[3] * x[3];
    return true;
}

static bool jacobian(int n, double *x, bool new_x, int m, int size, int *rows, int *columns, double *values, void *data) {
    if (values) visit(x, new_x, data);
    for (int k = 0; k < size; k++) {
        if (values)
            values[k] = k < 4 ? ((struct model *)data)->product / x[k] : 2 * x[k - 4];
        else
            rows[k] = k / 4 + 1, columns[k] = k % 4 + 1;
    }
    return true;
}

/* The upper triangle, which Ipopt takes as well. */
static bool hessian(int n, double *x, bool new_x, double sigma, int m, double *y, bool new_y, int size, int *rows,
                    int *columns, double *values, void *data) {
    if (values) visit(x, new_x, data);
    for (int i = 0, k = 0; i < 4; i++) {
        for (int j = i; j < 4; j++, k++) {
            if (!values) {
                rows[k] = i + 1, columns[k] = j + 1;
                continue;
            }
            double of_f[10] = {2 * x[3], x[3], x[3], 2 * x[0] + x[1] + x[2], 0, 0, x[0], 0, x[0], 0};
            values[k] = sigma * of_f[k] + (i == j ? 2 * y[1] : y[0] * ((struct model *)data)->product / x[i] / x[j]);
        }
    }
    return true;
}

static bool listen(int mode, int iteration, double value, double primal, double dual, double mu, double step,
                   double shift, double alpha_dual, double alpha_primal, int trials, void *data) {
    struct model *model = data;
    return GetIpoptCurrentIterate(model->problem, false, 4, model->seen, NULL, NULL, 2, NULL, NULL) &&
           GetIpoptCurrentViolations(model->problem, false, 4, NULL, NULL, NULL, NULL, NULL, 2, model->violation, NULL) &&
           iteration != model->stop_at;
}

static void show(const char *name, const double *values, int size) {
    printf("%s:", name);
    for (int k = 0; k < size; k++) printf(" %.12g", values[k]);
    printf("\n");
}

#define SAY(name, value) printf(name ": %d\n", (int)(value))
#define SOLVE(problem) IpoptSolve(problem, (double[]){1, 5, 5, 1}, NULL, NULL, NULL, NULL, NULL, &model)

static IPOPT_UNUSED void IPOPT_CALLCONV never_called(void) {}

int main(void) {
    double lower[] = {1, 1, 1, 1}, upper[] = {5, 5, 5, 5}, g_lower[] = {25, 40}, g_upper[] = {2e19, 40};
    double x[] = {1, 5, 5, 1}, rows[2], value, y[] = {NAN, NAN}, z_lower[4], z_upper[4];
    IpoptProblem problem = CreateIpoptProblem(4, lower, upper, 2, g_lower, g_upper, 8, 10, 1, f, g, gradient, jacobian, hessian);
    struct model model = {.problem = problem, .stop_at = -1};
    int major, minor, release;
    GetIpoptVersion(&major, &minor, &release);
    SAY("major", major);
    SAY("as in the header", minor == IPOPT_VERSION_MINOR && release == IPOPT_VERSION_RELEASE);
    SAY("options", AddIpoptNumOption(problem, "tol", 1e-9) && AddIpoptStrOption(problem, "mu_strategy", "adaptive") &&
                       AddIpoptIntOption(problem, "print_level", 0) && OpenIpoptOutputFile(problem, "run.log", 5) &&
                       SetIpoptProblemScaling(problem, 1, NULL, NULL) && SetIntermediateCallback(problem, listen));
    SAY("status", IpoptSolve(problem, x, rows, &value, y, z_lower, z_upper, &model));
    show("x", x, 4), show("g", rows, 2), show("f", &value, 1), show("y", y, 2), show("z_L", z_lower, 4);
    show("seen", model.seen, 4), show("violation", model.violation, 2);
    SAY("stale", model.stale);

    AddIpoptStrOption(problem, "warm_start_init_point", "yes"), AddIpoptIntOption(problem, "max_iter", 1);
    SAY("warm", IpoptSolve(problem, x, NULL, NULL, y, z_lower, z_upper, &model));
    SAY("limit", SOLVE(problem));
    model.stop_at = 0;
    SAY("stopped", SOLVE(problem));
    model.stop_at = -1, model.undefined = true, SetIntermediateCallback(problem, NULL);
    SAY("undefined", SOLVE(problem));
#ifndef WITHOUT_MISUSE
    SAY("bad option", AddIpoptNumOption(problem, "tol", -1) || AddIpoptStrOption(problem, NULL, NULL));
    SAY("no iterate", GetIpoptCurrentIterate(problem, false, 4, x, NULL, NULL, 2, NULL, NULL));
    SAY("no start", IpoptSolve(problem, NULL, NULL, NULL, NULL, NULL, NULL, &model));
    FreeIpoptProblem(problem), FreeIpoptProblem(problem), FreeIpoptProblem(NULL);
    SAY("freed", SOLVE(problem));
    SAY("no objective", !CreateIpoptProblem(4, lower, upper, 0, NULL, NULL, 0, 0, 0, NULL, NULL, gradient, NULL, NULL));
    SAY("crossed", SOLVE(CreateIpoptProblem(4, upper, lower, 0, NULL, NULL, 0, 0, 0, f, NULL, gradient, NULL, NULL)));
    problem = CreateIpoptProblem(4, lower, upper, 2, g_lower, g_upper, 8, 10, 0, f, g, gradient, jacobian, hessian);
    SAY("bad indices", SOLVE(problem));
#endif
    return 0;
}
