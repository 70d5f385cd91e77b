"""Every option of Ipopt, with one of three meanings: honoured, harmless, or not supported.

The fields of `Options` are honoured too. Many of them have Ipopt's names.
"""

from collections.abc import Callable
from dataclasses import fields
from math import isfinite
from numbers import Real
from os import PathLike, fspath
from typing import Any, NamedTuple

from ipfilter.options import Options

Check = Callable[[str, Any], Any]


class Honoured(NamedTuple):
    check: Check
    meaning: str


def _number(expected: str, holds: Callable[[float], bool], kind: type = float) -> Check:
    def check(name: str, value: Any) -> Any:
        if not isinstance(value, Real):
            raise TypeError(f"{name} must be {expected}, not {value!r}")
        if not holds(float(value)):
            raise ValueError(f"{name} must be {expected}, not {value!r}")
        return kind(value)

    return check


def _word(*words: str) -> Check:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in words:
            raise ValueError(f"{name} must be one of {', '.join(words)}, not {value!r}")
        return value.lower()

    return check


def as_flag(name: str, value: Any) -> bool:
    word = str(value).lower()
    if word not in ("yes", "true", "1", "no", "false", "0"):
        raise ValueError(f"{name} must be yes or no, not {value!r}")
    return word in ("yes", "true", "1")


def as_path(name: str, value: Any) -> str:
    if not isinstance(value, str | PathLike):
        raise TypeError(f"{name} must be the name of a file, not {value!r}")
    return fspath(value)


_ANY = _number("a number", lambda value: value == value)
_POSITIVE = _number("a number above 0", lambda value: value > 0)
_FROM_ZERO = _number("a finite number from 0", lambda value: value >= 0 and isfinite(value))
_FACTOR = _number("a number, finite and not zero", lambda value: value != 0 and isfinite(value))
_COUNT = _number("a whole number from 0", lambda value: value >= 0 and value.is_integer(), int)
BY_DIFFERENCES = "finite-difference-values"
_SOURCE = _word("exact", BY_DIFFERENCES)
_TESTS = _word("none", "first-order", "second-order", "only-second-order")

HONOURED = {
    name: Honoured(check, meaning)
    for name, check, meaning in (
        ("bound_relax_factor", _FROM_ZERO, "Widen bounds and inequalities by this share."),
        ("honor_original_bounds", as_flag, "Move the answer back inside bounds that were widened."),
        ("nlp_lower_bound_inf", _ANY, "A lower bound at or below this is absent."),
        ("nlp_upper_bound_inf", _ANY, "An upper bound at or above this is absent."),
        ("constr_viol_tol", _POSITIVE, "Largest absolute violation of an optimal point."),
        ("dual_inf_tol", _POSITIVE, "Tightens stationarity_tol."),
        ("compl_inf_tol", _POSITIVE, "Tightens stationarity_tol, which covers complementarity."),
        ("diverging_iterates_tol", _POSITIVE, "End as unbounded once a variable is this large."),
        ("obj_scaling_factor", _FACTOR, "The objective's scale. A negative one maximises."),
        ("warm_start_init_point", as_flag, "Start from the multipliers given."),
        ("gradient_approximation", _SOURCE, "Whether to difference the objective."),
        ("jacobian_approximation", _SOURCE, "Whether to difference the constraints."),
        ("findiff_perturbation", _POSITIVE, "The relative step of those differences."),
        ("jac_c_constant", as_flag, "The equalities are linear."),
        ("jac_d_constant", as_flag, "The inequalities are linear."),
        ("derivative_test", _TESTS, "Compare the derivatives with differences first."),
        ("derivative_test_tol", _POSITIVE, "The relative error that this test reports."),
        ("option_file_name", as_path, "A file of options, in place of ipopt.opt."),
        ("print_level", _COUNT, "From 3, print the counts and the end; from 5, each iteration."),
        ("output_file", as_path, "A file that receives the log."),
        ("file_print_level", _COUNT, "print_level for that file."),
        ("file_append", as_flag, "Add to that file."),
        ("suppress_all_output", as_flag, "Write no log at all."),
        ("inf_pr_output", _word("original", "internal"), "Log the violation unscaled, or scaled."),
        ("print_frequency_iter", _COUNT, "Iterations between lines of the log."),
        ("print_frequency_time", _FROM_ZERO, "Least seconds between lines of the log."),
        ("print_user_options", as_flag, "List the options that were set."),
        ("print_options_documentation", as_flag, "List all options."),
        ("print_timing_statistics", as_flag, "Say where the time went."),
        ("relax_integers", as_flag, ".nl models: take integer variables as continuous."),
        ("objno", _COUNT, ".nl files: which objective, from 1; 0 for none."),
        ("wantsol", _COUNT, ".nl files: an odd number writes the .sol file even without -AMPL."),
        ("run_sens", as_flag, ".nl models: estimate the solution for other parameters, as sIPOPT."),
        ("n_sens_steps", _COUNT, "How many such estimates."),
        ("sens_boundcheck", as_flag, "Hold them within the variables' bounds."),
        ("sens_bound_eps", _POSITIVE, "How far they may still lie outside."),
    )
}
ALIASES = {"maxit": "max_iter", "outlev": "print_level"}  # of Ipopt's executable

# They tune a step for which ipfilter has constants of its own, or ask for what it always does.
HARMLESS = frozenset(
    """adaptive_mu_globalization adaptive_mu_kkt_norm_type
    adaptive_mu_kkterror_red_fact adaptive_mu_kkterror_red_iters adaptive_mu_monotone_init_factor
    adaptive_mu_restore_previous_iterate adaptive_mu_safeguard_factor alpha_for_y alpha_for_y_tol
    alpha_min_frac alpha_red_factor barrier_tol_factor bound_frac bound_mult_init_method
    bound_mult_init_val bound_mult_reset_threshold check_derivatives_for_naninf compute_dsdp
    constr_mult_init_max constr_mult_reset_threshold constraint_violation_norm_type
    corrector_compl_avrg_red_fact corrector_type debug_print_level delta
    dependency_detection_with_rhs dependency_detector derivative_test_first_index
    derivative_test_perturbation derivative_test_print_all eta_phi evaluate_orig_obj_at_resto_trial
    expect_infeasible_problem expect_infeasible_problem_ctol expect_infeasible_problem_ytol
    fast_step_computation filter_margin_fact filter_max_margin filter_reset_trigger
    first_hessian_perturbation fixed_mu_oracle fixed_variable_treatment gamma_phi gamma_theta
    grad_f_constant hessian_approximation_space hessian_constant ignore_suffix_error
    jacobian_regularization_exponent jacobian_regularization_value kappa_d kappa_sigma kappa_soc
    least_square_init_duals least_square_init_primal limited_memory_aug_solver
    limited_memory_init_val limited_memory_init_val_max limited_memory_init_val_min
    limited_memory_initialization limited_memory_max_skipping limited_memory_special_for_resto
    linear_scaling_on_demand linear_system_scaling magic_steps max_filter_resets
    max_hessian_perturbation max_refinement_steps max_resto_iter max_soft_resto_iters
    min_hessian_perturbation min_refinement_steps mu_allow_fast_monotone_decrease
    mu_linear_decrease_factor mu_max mu_max_fact mu_min mu_oracle mu_superlinear_decrease_power
    neg_curv_test_reg neg_curv_test_tol nlp_scaling_constr_target_gradient nlp_scaling_max_gradient
    nlp_scaling_min_value nlp_scaling_obj_target_gradient num_linear_variables obj_max_inc
    perturb_always_cd perturb_dec_fact perturb_inc_fact perturb_inc_fact_first
    point_perturbation_radius print_advanced_options print_info_string print_options_latex_mode
    print_options_mode quality_function_balancing_term quality_function_centrality
    quality_function_max_section_steps quality_function_norm_type quality_function_section_qf_tol
    quality_function_section_sigma_tol recalc_y recalc_y_feas_tol redhess_internal_abort
    replace_bounds required_infeasibility_reduction residual_improvement_factor residual_ratio_max
    residual_ratio_singular resto_failure_feasibility_threshold resto_penalty_parameter
    resto_proximity_weight s_max s_phi s_theta sb sens_allow_inexact_backsolve sens_internal_abort
    sens_kkt_residuals sens_max_pdpert sigma_max sigma_min skip_corr_if_neg_curv
    skip_corr_in_monotone_mode slack_bound_frac slack_bound_push slack_move soc_method
    soft_resto_pderror_reduction_factor tau_min theta_max_fact theta_min_fact timing_statistics
    tiny_step_tol tiny_step_y_tol warm_start_bound_frac warm_start_bound_push
    warm_start_entire_iterate warm_start_mult_bound_push warm_start_mult_init_max
    warm_start_same_structure warm_start_slack_bound_frac warm_start_slack_bound_push
    warm_start_target_mu watchdog_shortened_iter_trigger watchdog_trial_iter_max""".split()  # noqa: SIM905
)
RESTORATION_PREFIX = "resto."  # before any name, it tunes Ipopt's restoration phase

_OF_PARDISO = """matching_strategy max_iterative_refinement_steps msglvl order
    redo_symbolic_fact_only_if_inertia_wrong repeated_perturbation_means_singular
    skip_inertia_check"""
# The options of parts that ipfilter does not have, by their prefix.
_OF_ABSENT_PARTS = {
    "ma27_": """ignore_singularity la_init_factor liw_init_factor meminc_factor pivtol pivtolmax
        print_level skip_inertia_check""",
    "ma28_": "pivtol",
    "ma57_": """automatic_scaling block_size node_amalgamation pivot_order pivtol pivtolmax
        pre_alloc print_level small_pivot_flag""",
    "ma77_": "buffer_lpage buffer_npage file_size maxstore nemin order print_level small static u "
    "umax",
    "ma86_": "nemin order print_level scaling small static u umax",
    "ma97_": """dump_matrix nemin order print_level scaling scaling1 scaling2 scaling3 small
        solve_blas3 switch1 switch2 switch3 u umax""",
    "mumps_": """dep_tol mem_percent mpi_communicator permuting_scaling pivot_order pivtol pivtolmax
        print_level scaling""",
    "pardiso_": f"""{_OF_PARDISO} iter_coarse_size iter_dropping_factor iter_dropping_schur
        iter_inverse_norm_factor iter_max_levels iter_max_row_fill iter_relative_tol iterative
        max_droptol_corrections max_iter out_of_core_power""",
    "pardisomkl_": _OF_PARDISO,
    "spral_": """cpu_block_size gpu_perf_coeff ignore_numa max_load_inbalance min_gpu_work nemin
        order pivot_method print_level scaling scaling_1 scaling_2 scaling_3 small
        small_subtree_threshold switch_1 switch_2 switch_3 u umax use_gpu""",
    "wsmp_": """inexact_droptol inexact_fillin_limit iterative max_iter no_pivoting num_threads
        ordering_option ordering_option2 pivtol pivtolmax scaling singularity_threshold
        skip_inertia_check write_matrix_iteration""",
    "inexact_": """decomposition_activate_tol decomposition_inactivate_tol desired_pd_residual
        desired_pd_residual_iter linear_system_scaling normal_max_iter normal_tol
        regularization_ls_count_trigger step_decomposition""",
    # Libraries of linear solvers, the two penalty line searches, and the inexact algorithm.
    "": """hsllib pardisolib nu_inc nu_init rho chi_cup chi_hat chi_tilde delta_y_max epsilon_c
        eta_min eta_penalty fast_des_fact gamma_hat gamma_tilde kappa_x_dis kappa_y_dis
        min_alpha_primal mult_diverg_feasibility_tol mult_diverg_y_tol
        never_use_fact_cgpen_direction never_use_piecewise_penalty_ls pen_des_fact pen_init_fac
        pen_theta_max_fact penalty_init_max penalty_init_min penalty_max penalty_update_compl_tol
        penalty_update_infeasibility_tol piecewisepenalty_gamma_infeasi piecewisepenalty_gamma_obj
        theta_min vartheta flexible_penalty_function local_inf_ac_tol modify_hessian_with_slacks
        nu_low_fact nu_low_init nu_update_inf_skip_tol omega_init omega_max slack_scale_max tcc_psi
        tcc_theta tcc_theta_mu_exponent tcc_zeta tt_eps2 tt_eps3 tt_kappa1 tt_kappa2""",
}
# Each with the value, if there is one, that asks for nothing and so gets no warning.
UNSUPPORTED: dict[str, Any] = {
    "accept_after_max_steps": -1,
    "accept_every_trial_step": "no",
    "compute_red_hessian": "no",
    "halt_on_ampl_error": "no",
    "inexact_algorithm": "no",
    "limited_memory_update_type": "bfgs",
    "line_search_method": "filter",
    "mehrotra_algorithm": "no",
    "rh_eigendecomp": "no",
    "skip_finalize_solution_call": "no",
    "start_with_resto": "no",
} | {prefix + name: None for prefix, names in _OF_ABSENT_PARTS.items() for name in names.split()}
# Of options that are otherwise honoured.
UNSUPPORTED_VALUES = {
    "linear_solver": ("custom", "ma27", "ma57", "ma77", "ma86", "ma97", "spral", "wsmp"),
    "nlp_scaling_method": ("equilibration-based",),
}


def meanings() -> dict[str, str]:
    """A sentence on each option, in the order of the alphabet."""
    found = dict.fromkeys(HARMLESS, "Without effect here, and harmless.")
    found |= dict.fromkeys(UNSUPPORTED, "Not supported: it gives a warning.")
    found |= {name: entry.meaning for name, entry in HONOURED.items()}
    found |= {alias: f"Another name for {name}." for alias, name in ALIASES.items()}
    found |= {each.name: each.metadata["meaning"].replace("`", "") for each in fields(Options)}
    return dict(sorted(found.items()))


def listing() -> str:
    """A line for each option that can be given as text."""
    lines = (f"{name:40} {meaning}" for name, meaning in meanings().items() if name != "callback")
    return "\n".join(lines)
