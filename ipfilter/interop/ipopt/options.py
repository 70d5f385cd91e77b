"""Ipopt's options, read as ours."""

from difflib import get_close_matches
from math import isfinite
from numbers import Integral, Real
from typing import Any

from ipfilter.interop.ipopt.standing import IN_FORCE
from ipfilter.interop.warning import warn
from ipfilter.options import OPTION_NAMES, with_changes
from linsolve.extras import is_installed

# Options that hold here in their own way, each with the words it may take, or None for a number.
_TRANSLATED = {
    "compl_inf_tol": None,
    "constr_viol_tol": None,
    "derivative_test": ("none", "first-order", "second-order", "only-second-order"),
    "derivative_test_tol": None,
    "dual_inf_tol": None,
    "findiff_perturbation": None,
    "grad_f_constant": ("yes", "no"),
    "gradient_approximation": ("exact", "finite-difference-values"),
    "hessian_constant": ("yes", "no"),
    "jac_c_constant": ("yes", "no"),
    "jac_d_constant": ("yes", "no"),
    "jacobian_approximation": ("exact", "finite-difference-values"),
    "obj_scaling_factor": None,
    "print_level": None,
    "sb": ("yes", "no"),
    "warm_start_init_point": ("yes", "no"),
}
# Settings that describe what always happens here.
_ALREADY_SO = {
    "bound_relax_factor": 0,
    "check_derivatives_for_naninf": "yes",
    "file_print_level": 0,
    "fixed_variable_treatment": "make_parameter",
    "honor_original_bounds": "yes",
    "least_square_init_duals": "no",
    "limited_memory_update_type": "bfgs",
    "line_search_method": "filter",
    "print_timing_statistics": "no",
    "print_user_options": "no",
}
_FOREIGN_VALUES = {
    "linear_solver": ("custom", "ma27", "ma57", "ma77", "ma86", "ma97", "mumps", "spral", "wsmp"),
    "nlp_scaling_method": ("equilibration-based",),
}
_FOREIGN_FAMILIES = tuple(
    """adaptive_mu_ alpha_ bound_mult_ constr_mult_ corrector_ dependency_ derivative_test
    expect_infeasible_ filter_ jacobian_ kappa_ least_square_init_ ma27_ ma28_ ma57_ ma77_ ma86_
    ma97_ mumps_ neg_curv_ pardiso perturb_ quality_function_ recalc_y residual_ resto. resto_
    skip_ slack_ spral_ tiny_step_ warm_start_bound_ warm_start_mult_ warm_start_slack_ watchdog_
    wsmp_""".split()  # noqa: SIM905
)
_FOREIGN_NAMES = frozenset(
    """accept_after_max_steps accept_every_trial_step acceptable_compl_inf_tol
    acceptable_constr_viol_tol acceptable_dual_inf_tol acceptable_obj_change_tol barrier_tol_factor
    bound_frac constraint_violation_norm_type delta diverging_iterates_tol
    eta_phi fast_step_computation file_append first_hessian_perturbation
    fixed_mu_oracle gamma_phi gamma_theta
    halt_on_ampl_error hessian_approximation_space hsllib inf_pr_output
    limited_memory_aug_solver limited_memory_init_val
    limited_memory_init_val_max limited_memory_init_val_min limited_memory_initialization
    limited_memory_max_skipping limited_memory_special_for_resto linear_scaling_on_demand
    linear_system_scaling max_filter_resets max_hessian_perturbation max_refinement_steps
    max_resto_iter max_soft_resto_iters mehrotra_algorithm min_hessian_perturbation
    min_refinement_steps mu_allow_fast_monotone_decrease mu_linear_decrease_factor mu_max
    mu_max_fact mu_min mu_oracle mu_superlinear_decrease_power mu_target nlp_lower_bound_inf
    nlp_scaling_constr_target_gradient nlp_scaling_max_gradient nlp_scaling_min_value
    nlp_scaling_obj_target_gradient nlp_upper_bound_inf nu_inc nu_init num_linear_variables
    obj_max_inc option_file_name output_file point_perturbation_radius print_advanced_options
    print_frequency_iter print_frequency_time print_info_string print_options_documentation
    print_options_mode replace_bounds required_infeasibility_reduction rho s_max s_phi s_theta
    sigma_max sigma_min soc_method soft_resto_pderror_reduction_factor start_with_resto tau_min
    theta_max_fact theta_min_fact timing_statistics warm_start_entire_iterate
    warm_start_same_structure warm_start_target_mu""".split()  # noqa: SIM905
).union(_ALREADY_SO)
IPOPT_VIOLATION_TOL = 1e-4  # Ipopt keeps to this however loose tol is


class OptionError(TypeError, ValueError):
    """cyipopt raises a TypeError for any bad option, and ipfilter mostly a ValueError."""


class IpoptOptions:
    """Our options and Ipopt's, added one at a time over the defaults of `replace_ipopt`."""

    def __init__(self) -> None:
        self.ours: dict[str, Any] = {}
        self.theirs: dict[str, Any] = {}
        # A library may make a solver for each solve, and one warning is enough for them all.
        self.warned: set[str] = IN_FORCE[-1].warned if IN_FORCE else set()
        self.clear()

    def clear(self) -> None:
        """Forget the values, but not which warnings were given."""
        self.ours.clear()
        self.theirs.clear()
        for standing in IN_FORCE:
            self.warned |= standing.warned
            for name, value in standing.options.items():
                self.add(name, value)

    def take_values(self, other: "IpoptOptions") -> None:
        self.ours, self.theirs = dict(other.ours), dict(other.theirs)

    def add(self, name: str | bytes, value: Any) -> None:
        name = name.decode() if isinstance(name, bytes) else name
        value = value.decode() if isinstance(value, bytes) else value
        word = value.lower() if isinstance(value, str) else value
        try:
            has_effect = self._store(name, word)
        except (TypeError, ValueError) as error:
            raise OptionError(str(error)) from None
        if not has_effect:
            self.warn_ignored(name, f"Ipopt's option {name}={value!r}")

    def warn_ignored(self, name: str, described: str) -> None:
        """Warn, unless that has been done for this name."""
        if name not in self.warned:
            self.warned.add(name)
            warn(f"{described} has no meaning in ipfilter and is ignored")

    def _store(self, name: str, value: Any) -> bool:
        if name in _TRANSLATED:
            self.theirs[name] = _checked(name, value)
        elif name in OPTION_NAMES:
            return self._store_ours(name, value)
        elif name in _FOREIGN_NAMES or name.startswith(_FOREIGN_FAMILIES):
            return name in _ALREADY_SO and value == _ALREADY_SO[name]
        else:
            known = sorted({*OPTION_NAMES, *_TRANSLATED, *_FOREIGN_NAMES})
            hints = [f" Did you mean {near!r}?" for near in get_close_matches(name, known, 1)]
            raise ValueError(f"unknown option {name!r}.{''.join(hints)}")
        return True

    def _store_ours(self, name: str, value: Any) -> bool:
        if name == "nlp_scaling_method":
            self.theirs[name] = value
            value = "none" if value == "user-scaling" else value  # nothing on top of the user's
        elif name == "bound_push" and isinstance(value, Real):
            value = min(float(value), 0.5)
        elif (
            name == "limited_memory_max_history" and isinstance(value, Integral) and int(value) >= 0
        ):
            value = min(max(int(value), 1), 1000)  # Ipopt's range is wider
        elif name == "linear_solver" and value in ("pardiso", "pardisomkl"):
            if not is_installed("pypardiso"):
                return False
            value = "pardiso"
        if value in _FOREIGN_VALUES.get(name, ()):
            self.ours.pop(name, None)
            return False
        with_changes(None, {name: value})
        self.ours[name] = value
        return True

    def translated(self) -> dict[str, Any]:
        """Keywords for `ipfilter.solve`. Where both are given, ours wins over Ipopt's."""
        theirs, tol = self.theirs, self.ours.get("tol", 0.0)
        options: dict[str, Any] = {}
        # Ipopt's tolerances on the unscaled errors only ever tighten the test of a success.
        limit = theirs.get("constr_viol_tol", IPOPT_VIOLATION_TOL)
        if limit < max(1e-6, tol):
            options["violation_tol"] = limit
        limit = min(theirs.get("dual_inf_tol", 1.0), theirs.get("compl_inf_tol", 1.0))
        if limit < max(1e-4, tol):
            options["stationarity_tol"] = limit
        if theirs.get("print_level", 0) >= 5:
            options["verbose"] = True
        return options | self.ours

    @property
    def prints_summary(self) -> bool:
        return bool(self.theirs.get("print_level", 0) >= 3)

    @property
    def uses_hessian(self) -> bool:
        return self.ours.get("hessian_approximation") != "limited-memory"


def _checked(name: str, value: Any) -> Any:
    if words := _TRANSLATED[name]:
        if value not in words:
            raise ValueError(f"{name} must be one of {', '.join(words)}, not {value!r}")
        return value
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if name == "obj_scaling_factor":
        if value == 0 or not isfinite(value):
            raise ValueError(f"{name} must be finite and not zero, not {value!r}")
    elif not (float(value) > 0 or (name == "print_level" and value == 0)):
        raise ValueError(f"{name} must be positive, not {value!r}")
    return float(value)
