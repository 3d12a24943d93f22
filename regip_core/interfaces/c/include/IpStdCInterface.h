/* Ipopt's C interface, as RegIP gives it. Ipopt 3.14's own header, with int indices and double numbers, works too. */

#ifndef REGIP_IPSTDCINTERFACE_H
#define REGIP_IPSTDCINTERFACE_H

#include <stdbool.h>

#ifndef REGIP_EXPORT
#define REGIP_EXPORT
#endif

/* Programs use these macros of Ipopt's headers too. */
#define IPOPT_VERSION "3.14.19"
#define IPOPT_VERSION_MAJOR 3
#define IPOPT_VERSION_MINOR 14
#define IPOPT_VERSION_RELEASE 19
#define IPOPT_CALLCONV
#ifdef __GNUC__
#define IPOPT_UNUSED __attribute__((unused))
#else
#define IPOPT_UNUSED
#endif
#ifndef TRUE
#define TRUE 1
#endif
#ifndef FALSE
#define FALSE 0
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef double ipnumber, Number;
typedef int ipindex, Index, Int;
typedef bool Bool;
typedef void *UserDataPtr;
typedef struct IpoptProblemInfo *IpoptProblem;

enum ApplicationReturnStatus {
    Solve_Succeeded = 0,
    Solved_To_Acceptable_Level = 1,
    Infeasible_Problem_Detected = 2,
    Search_Direction_Becomes_Too_Small = 3,
    Diverging_Iterates = 4,
    User_Requested_Stop = 5,
    Feasible_Point_Found = 6,
    Maximum_Iterations_Exceeded = -1,
    Restoration_Failed = -2,
    Error_In_Step_Computation = -3,
    Maximum_CpuTime_Exceeded = -4,
    Maximum_WallTime_Exceeded = -5,
    Not_Enough_Degrees_Of_Freedom = -10,
    Invalid_Problem_Definition = -11,
    Invalid_Option = -12,
    Invalid_Number_Detected = -13,
    Unrecoverable_Exception = -100,
    NonIpopt_Exception_Thrown = -101,
    Insufficient_Memory = -102,
    Internal_Error = -199
};

enum AlgorithmMode { RegularMode = 0, RestorationPhaseMode = 1 };

/* Each returns false where it is undefined. If `values` is NULL, the last two are asked for their structure. */
typedef bool (*Eval_F_CB)(ipindex n, ipnumber *x, bool new_x, ipnumber *f, UserDataPtr data);
typedef bool (*Eval_Grad_F_CB)(ipindex n, ipnumber *x, bool new_x, ipnumber *gradient, UserDataPtr data);
typedef bool (*Eval_G_CB)(ipindex n, ipnumber *x, bool new_x, ipindex m, ipnumber *g, UserDataPtr data);
typedef bool (*Eval_Jac_G_CB)(ipindex n, ipnumber *x, bool new_x, ipindex m, ipindex entries, ipindex *rows,
                              ipindex *columns, ipnumber *values, UserDataPtr data);
typedef bool (*Eval_H_CB)(ipindex n, ipnumber *x, bool new_x, ipnumber sigma, ipindex m, ipnumber *y, bool new_y,
                          ipindex entries, ipindex *rows, ipindex *columns, ipnumber *values, UserDataPtr data);

/* Returns false to stop the solve. */
typedef bool (*Intermediate_CB)(ipindex mode, ipindex iteration, ipnumber f, ipnumber primal_error, ipnumber dual_error,
                                ipnumber mu, ipnumber step_norm, ipnumber regularization, ipnumber alpha_dual,
                                ipnumber alpha_primal, ipindex trials, UserDataPtr data);

/* Returns NULL for bad arguments. The limits are copied. `first_index` is 0 as in C, or 1 as in Fortran. */
REGIP_EXPORT IpoptProblem CreateIpoptProblem(ipindex n, ipnumber *x_L, ipnumber *x_U, ipindex m, ipnumber *g_L,
                                             ipnumber *g_U, ipindex jacobian_entries, ipindex hessian_entries,
                                             ipindex first_index, Eval_F_CB f, Eval_G_CB g, Eval_Grad_F_CB gradient,
                                             Eval_Jac_G_CB jacobian, Eval_H_CB hessian);
REGIP_EXPORT void FreeIpoptProblem(IpoptProblem problem);

REGIP_EXPORT bool AddIpoptStrOption(IpoptProblem problem, char *name, char *value);
REGIP_EXPORT bool AddIpoptNumOption(IpoptProblem problem, char *name, ipnumber value);
REGIP_EXPORT bool AddIpoptIntOption(IpoptProblem problem, char *name, ipindex value);
REGIP_EXPORT bool OpenIpoptOutputFile(IpoptProblem problem, char *path, int print_level);
REGIP_EXPORT bool SetIpoptProblemScaling(IpoptProblem problem, ipnumber of_f, ipnumber *of_x, ipnumber *of_g);
REGIP_EXPORT bool SetIntermediateCallback(IpoptProblem problem, Intermediate_CB callback);

/* `x` holds the start, and then the solution. The other arrays may be NULL. */
REGIP_EXPORT enum ApplicationReturnStatus IpoptSolve(IpoptProblem problem, ipnumber *x, ipnumber *g, ipnumber *f,
                                                     ipnumber *y, ipnumber *z_L, ipnumber *z_U, UserDataPtr data);

/* For use in the intermediate callback. Any array may be NULL. */
REGIP_EXPORT bool GetIpoptCurrentIterate(IpoptProblem problem, bool scaled, ipindex n, ipnumber *x, ipnumber *z_L,
                                         ipnumber *z_U, ipindex m, ipnumber *g, ipnumber *y);
REGIP_EXPORT bool GetIpoptCurrentViolations(IpoptProblem problem, bool scaled, ipindex n, ipnumber *x_L_violation,
                                            ipnumber *x_U_violation, ipnumber *compl_x_L, ipnumber *compl_x_U,
                                            ipnumber *grad_lag_x, ipindex m, ipnumber *g_violation, ipnumber *compl_g);

/* The version of Ipopt whose interface this is. */
REGIP_EXPORT void GetIpoptVersion(int *major, int *minor, int *release);

#ifdef __cplusplus
}
#endif

#endif
