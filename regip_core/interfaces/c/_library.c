/* Ipopt's C interface. Each function hands its arguments to calls.py, with pointers as integers.
 *
 * In a program that is not Python, the first call starts one.
 */

#include <Python.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>

#define REGIP_EXPORT Py_EXPORTED_SYMBOL
#include "include/IpStdCInterface.h"

#define ADDRESS(pointer) ((unsigned long long)(uintptr_t)(pointer))

#ifdef __linux__

#include <dlfcn.h>
#include <limits.h>
#include <pthread.h>
#include <unistd.h>

/* A build in the source tree records its Python, as a list of bytes. A wheel cannot. */
#ifndef BUILT_BY
#define BUILT_BY 0
#endif
#define PYTHON_NAME "python" Py_STRINGIFY(PY_MAJOR_VERSION) "." Py_STRINGIFY(PY_MINOR_VERSION)

/* The Python whose packages RegIP needs: the one named, the one that built it, or the one that it is installed under. */
static const char *own_python(void) {
    static const unsigned char built_by[] = {BUILT_BY};
    static char path[PATH_MAX + sizeof "/bin/" PYTHON_NAME];
    const char *named = getenv("REGIP_PYTHON");
    Dl_info library;
    if (named && *named) return named;
    if (access((const char *)built_by, X_OK) == 0) return (const char *)built_by;
    if (dladdr(path, &library) && realpath(library.dli_fname, path)) {
        for (char *slash; (slash = strrchr(path, '/')); *slash = 0) {
            strcpy(slash, "/bin/" PYTHON_NAME);
            if (access(path, X_OK) == 0) return path;
        }
    }
    return PYTHON_NAME;
}

/* The program keeps its own locale, signal handlers and streams. */
static void start_python(void) {
    PyPreConfig early;
    PyConfig config;
    if (Py_IsInitialized()) return;
    PyPreConfig_InitPythonConfig(&early);
    early.configure_locale = 0;
    early.utf8_mode = 1;
    PyStatus status = Py_PreInitialize(&early);
    PyConfig_InitPythonConfig(&config);
    config.install_signal_handlers = config.configure_c_stdio = config.buffered_stdio = 0;
    if (!PyStatus_Exception(status)) status = PyConfig_SetBytesString(&config, &config.program_name, own_python());
    if (!PyStatus_Exception(status)) status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    if (PyStatus_Exception(status))
        fprintf(stderr, "RegIP: Python did not start: %s\n", status.err_msg ? status.err_msg : "no reason given");
    else
        PyEval_SaveThread();
}

static bool has_python(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_python);
    return Py_IsInitialized();
}

#else

static bool has_python(void) { return Py_IsInitialized(); }

#endif

/* The integer that the function `name` of calls.py returns, or `failure`. `format` builds its tuple of arguments. */
static long long call(const char *name, long long failure, const char *format, ...) {
    if (!has_python()) return failure;
    fflush(stdout); /* so that the program's lines and the log keep their order */
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *type, *value, *traceback, *answer = NULL;
    PyErr_Fetch(&type, &value, &traceback); /* a host may free its problem while an exception passes */
    va_list list;
    va_start(list, format);
    PyObject *arguments = Py_VaBuildValue(format, list);
    va_end(list);
    PyObject *module = arguments ? PyImport_ImportModule("regip_core.interfaces.c.calls") : NULL;
    if (module) answer = PyObject_CallMethod(module, "answer", "sLO", name, failure, arguments);
    long long result = answer ? PyLong_AsLongLong(answer) : failure;
    if (PyErr_Occurred()) {
        result = failure;
        if (PyErr_ExceptionMatches(PyExc_KeyboardInterrupt)) {
            PyErr_SetInterrupt(); /* the host raises it, once it is back in Python */
        } else {
            PyErr_WriteUnraisable(NULL);
            if (!module) fputs("RegIP: set REGIP_PYTHON to the Python that RegIP is installed in.\n", stderr);
        }
    }
    Py_XDECREF(answer);
    Py_XDECREF(module);
    Py_XDECREF(arguments);
    PyErr_Restore(type, value, traceback);
    PyGILState_Release(state);
    return result;
}

IpoptProblem CreateIpoptProblem(ipindex n, ipnumber *x_L, ipnumber *x_U, ipindex m, ipnumber *g_L, ipnumber *g_U,
                                ipindex jacobian_entries, ipindex hessian_entries, ipindex first_index, Eval_F_CB f,
                                Eval_G_CB g, Eval_Grad_F_CB gradient, Eval_Jac_G_CB jacobian, Eval_H_CB hessian) {
    return (IpoptProblem)(uintptr_t)call("create", 0, "(ii(KKKK)(ii)i(KKKKK))", n, m, ADDRESS(x_L), ADDRESS(x_U),
                                         ADDRESS(g_L), ADDRESS(g_U), jacobian_entries, hessian_entries, first_index,
                                         ADDRESS(f), ADDRESS(g), ADDRESS(gradient), ADDRESS(jacobian),
                                         ADDRESS(hessian));
}

void FreeIpoptProblem(IpoptProblem problem) { call("free", 0, "(K)", ADDRESS(problem)); }

bool AddIpoptStrOption(IpoptProblem problem, char *name, char *value) {
    return call("add_option", 0, "(Kyy)", ADDRESS(problem), name, value);
}

bool AddIpoptNumOption(IpoptProblem problem, char *name, ipnumber value) {
    return call("add_option", 0, "(Kyd)", ADDRESS(problem), name, value);
}

bool AddIpoptIntOption(IpoptProblem problem, char *name, ipindex value) {
    return call("add_option", 0, "(Kyi)", ADDRESS(problem), name, value);
}

bool OpenIpoptOutputFile(IpoptProblem problem, char *path, int print_level) {
    (void)print_level;
    return call("open_output_file", 0, "(Ky)", ADDRESS(problem), path);
}

bool SetIpoptProblemScaling(IpoptProblem problem, ipnumber of_f, ipnumber *of_x, ipnumber *of_g) {
    return call("set_scaling", 0, "(KdKK)", ADDRESS(problem), of_f, ADDRESS(of_x), ADDRESS(of_g));
}

bool SetIntermediateCallback(IpoptProblem problem, Intermediate_CB callback) {
    return call("set_intermediate", 0, "(KK)", ADDRESS(problem), ADDRESS(callback));
}

enum ApplicationReturnStatus IpoptSolve(IpoptProblem problem, ipnumber *x, ipnumber *g, ipnumber *f, ipnumber *y,
                                        ipnumber *z_L, ipnumber *z_U, UserDataPtr data) {
    return (enum ApplicationReturnStatus)call("solve", Unrecoverable_Exception, "(K(KKKKKK)K)", ADDRESS(problem),
                                              ADDRESS(x), ADDRESS(g), ADDRESS(f), ADDRESS(y), ADDRESS(z_L),
                                              ADDRESS(z_U), ADDRESS(data));
}

bool GetIpoptCurrentIterate(IpoptProblem problem, bool scaled, ipindex n, ipnumber *x, ipnumber *z_L, ipnumber *z_U,
                            ipindex m, ipnumber *g, ipnumber *y) {
    return call("get_iterate", 0, "(Kiii(KKKKK))", ADDRESS(problem), (int)scaled, n, m, ADDRESS(x), ADDRESS(z_L),
                ADDRESS(z_U), ADDRESS(g), ADDRESS(y));
}

bool GetIpoptCurrentViolations(IpoptProblem problem, bool scaled, ipindex n, ipnumber *x_L_violation,
                               ipnumber *x_U_violation, ipnumber *compl_x_L, ipnumber *compl_x_U, ipnumber *grad_lag_x,
                               ipindex m, ipnumber *g_violation, ipnumber *compl_g) {
    return call("get_violations", 0, "(Kiii(KKKKKKK))", ADDRESS(problem), (int)scaled, n, m, ADDRESS(x_L_violation),
                ADDRESS(x_U_violation), ADDRESS(compl_x_L), ADDRESS(compl_x_U), ADDRESS(grad_lag_x),
                ADDRESS(g_violation), ADDRESS(compl_g));
}

void GetIpoptVersion(int *major, int *minor, int *release) {
    long long version = call("version", 0, "()");
    if (major) *major = (int)(version >> 16);
    if (minor) *minor = (int)(version >> 8 & 255);
    if (release) *release = (int)(version & 255);
}

/* The library is built as an extension module, and so must be one. */
PyMODINIT_FUNC PyInit__library(void) {
    static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_library"};
    return PyModuleDef_Init(&module);
}
