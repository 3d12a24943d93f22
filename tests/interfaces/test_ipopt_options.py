import pytest

from regip_core import Problem, RegIP
from regip_core.interfaces.ipopt_options import translate


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options, keywords",
    [
        ({"tol": 1e-4, "max_iter": 7, "backend": "qdldl"}, {"tol": 1e-4, "max_iter": 7, "backend": "qdldl"}),
        ({"mu_init": 0.01, "limited_memory_max_history": 4}, {"mu0": 0.01, "lbfgs_memory": 4}),
        ({"print_level": 0, "sb": "yes"}, {"verbose": False}),
        ({"print_level": 5}, {"verbose": True}),
        ({"verbose": False, "print_level": 5}, {"verbose": False}),
        ({"print_level": 5, "verbose": False}, {"verbose": False}),
        ({"max_wall_time": 9, "max_cpu_time": 4}, {"time_limit": 4}),
        ({"hessian_approximation": "exact"}, {"hessian_approximation": "auto"}),
        ({b"hessian_approximation": b"Limited-Memory"}, {"hessian_approximation": "lbfgs"}),
        ({"hessian_approximation": "differences"}, {"hessian_approximation": "differences"}),
        ({"nlp_scaling_method": "none"}, {"scaling": False}),
        ({"nlp_scaling_method": "user-scaling"}, {"scaling": True}),
        ({"constr_viol_tol": 1e-10}, {"tol": 1e-10}),
        ({"constr_viol_tol": 1e-4}, {}),
        ({"dual_inf_tol": 1e-5, "tol": 1e-3, "compl_inf_tol": 1e-4}, {"tol": 1e-5}),
        ({"acceptable_constr_viol_tol": 1e-7}, {"acceptable_tol": 1e-7}),
        ({"acceptable_iter": 0, "tol": 1e-9}, {"tol": 1e-9, "acceptable_tol": 1e-9}),
        ({"bound_relax_factor": 0.0, "warm_start_init_point": "yes", "obj_scaling_factor": 1.0}, {}),
    ],
)
def test_options_become_keywords_that_the_solver_takes(options, keywords):
    assert translate(options) == keywords
    assert RegIP(Problem([1.0], lambda x: x @ x, gradient=lambda x: 2 * x, hessian=lambda *_: [[2.0]]), **keywords)


@pytest.mark.parametrize(
    "name, value, advice",
    [
        ("mu_strategy", "adaptive", ""),
        ("acceptable_iter", 5, ""),
        ("linear_solver", "ma57", "backend"),
        ("bound_relax_factor", 1e-8, "never widens"),
        ("derivative_test", "first-order", "SciPy and cyipopt"),
        ("nlp_scaling_method", "equilibration-based", "gradient-based"),
        ("max_itr", 5, "Did you mean 'max_iter'"),
        ("maxitr", 5, "Did you mean 'max_iter'"),
    ],
)
def test_an_option_with_no_meaning_is_left_out_with_a_warning(name, value, advice):
    with pytest.warns(UserWarning, match=f"{name}=.* is ignored.*{advice}"):
        assert translate({name: value, "tol": 1e-5}) == {"tol": 1e-5}


def test_a_request_to_maximize_is_not_dropped():
    with pytest.raises(ValueError, match="maximize"):
        translate({"obj_scaling_factor": -1})


def test_a_value_that_is_no_number_is_named():
    with pytest.raises(ValueError, match="max_wall_time must be a number, not 'long'"):
        translate({"max_wall_time": "long"})
