"""IPOPT's options, so that a script written for it runs once the solver's name is changed."""

import math
import re
from collections.abc import Mapping
from typing import Any

TRANSLATED = {
    "tol": "tolerance",
    "constr_viol_tol": "tolerance",
    "max_iter": "iteration_limit",
    "maxit": "iteration_limit",
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
}
TIGHTEST = 1e-9
"""IPOPT scales its tolerance and may settle for less; ours must be met in the model's units."""

_USUAL = {"tol": 1e-6, "constr_viol_tol": 1e-4}
"""Our one tolerance stands for both, so neither may loosen the other."""

_MET_ANYWAY = "warm_start_init_point", "sb", "honor_original_bounds"
_OF_LINEAR_SOLVERS = re.compile(r"(ma\d\d|mumps|pardiso|pardisomkl|spral|wsmp)_\w+")
# Those of IPOPT 3.14, in full, so that a misspelt one is not taken for one of them.
_WITHOUT_MEANING = """
    accept_after_max_steps accept_every_trial_step acceptable_compl_inf_tol
    acceptable_constr_viol_tol acceptable_dual_inf_tol acceptable_iter acceptable_obj_change_tol
    acceptable_tol adaptive_mu_globalization adaptive_mu_kkt_norm_type adaptive_mu_kkterror_red_fact
    adaptive_mu_kkterror_red_iters adaptive_mu_monotone_init_factor
    adaptive_mu_restore_previous_iterate adaptive_mu_safeguard_factor alpha_for_y alpha_for_y_tol
    alpha_min_frac alpha_red_factor barrier_tol_factor bound_frac bound_mult_init_method
    bound_mult_init_val bound_mult_reset_threshold bound_push bound_relax_factor
    check_derivatives_for_naninf chi_cup chi_hat chi_tilde compl_inf_tol constr_mult_init_max
    constr_mult_reset_threshold constraint_violation_norm_type corrector_compl_avrg_red_fact
    corrector_type debug_print_level delta delta_y_max dependency_detection_with_rhs
    dependency_detector derivative_test derivative_test_first_index derivative_test_perturbation
    derivative_test_print_all derivative_test_tol diverging_iterates_tol dual_inf_tol epsilon_c
    eta_min eta_penalty eta_phi evaluate_orig_obj_at_resto_trial expect_infeasible_problem
    expect_infeasible_problem_ctol expect_infeasible_problem_ytol fast_des_fact
    fast_step_computation file_append file_print_level filter_margin_fact filter_max_margin
    filter_reset_trigger findiff_perturbation first_hessian_perturbation fixed_mu_oracle
    fixed_variable_treatment flexible_penalty_function gamma_hat gamma_phi gamma_theta gamma_tilde
    grad_f_constant gradient_approximation halt_on_ampl_error hessian_approximation
    hessian_approximation_space hessian_constant hsllib inexact_algorithm
    inexact_decomposition_activate_tol inexact_decomposition_inactivate_tol
    inexact_desired_pd_residual inexact_desired_pd_residual_iter inexact_linear_system_scaling
    inexact_normal_max_iter inexact_normal_tol inexact_regularization_ls_count_trigger
    inexact_step_decomposition inf_pr_output jac_c_constant jac_d_constant jacobian_approximation
    jacobian_regularization_exponent jacobian_regularization_value kappa_d kappa_sigma kappa_soc
    kappa_x_dis kappa_y_dis least_square_init_duals least_square_init_primal
    limited_memory_aug_solver limited_memory_init_val limited_memory_init_val_max
    limited_memory_init_val_min limited_memory_initialization limited_memory_max_history
    limited_memory_max_skipping limited_memory_special_for_resto limited_memory_update_type
    line_search_method linear_scaling_on_demand linear_solver linear_system_scaling local_inf_ac_tol
    magic_steps max_filter_resets max_hessian_perturbation max_refinement_steps max_resto_iter
    max_soc max_soft_resto_iters mehrotra_algorithm min_alpha_primal min_hessian_perturbation
    min_refinement_steps modify_hessian_with_slacks mu_allow_fast_monotone_decrease mu_init
    mu_linear_decrease_factor mu_max mu_max_fact mu_min mu_oracle mu_strategy
    mu_superlinear_decrease_power mu_target mult_diverg_feasibility_tol mult_diverg_y_tol
    neg_curv_test_reg neg_curv_test_tol never_use_fact_cgpen_direction
    never_use_piecewise_penalty_ls nlp_lower_bound_inf nlp_scaling_constr_target_gradient
    nlp_scaling_max_gradient nlp_scaling_method nlp_scaling_min_value
    nlp_scaling_obj_target_gradient nlp_upper_bound_inf nu_inc nu_init nu_low_fact nu_low_init
    nu_update_inf_skip_tol num_linear_variables obj_max_inc obj_scaling_factor omega_init omega_max
    option_file_name outlev output_file pardisolib pen_des_fact pen_init_fac pen_theta_max_fact
    penalty_init_max penalty_init_min penalty_max penalty_update_compl_tol
    penalty_update_infeasibility_tol perturb_always_cd perturb_dec_fact perturb_inc_fact
    perturb_inc_fact_first piecewisepenalty_gamma_infeasi piecewisepenalty_gamma_obj
    point_perturbation_radius print_advanced_options print_frequency_iter print_frequency_time
    print_info_string print_level print_options_documentation print_options_mode
    print_timing_statistics print_user_options quality_function_balancing_term
    quality_function_centrality quality_function_max_section_steps quality_function_norm_type
    quality_function_section_qf_tol quality_function_section_sigma_tol recalc_y recalc_y_feas_tol
    replace_bounds required_infeasibility_reduction residual_improvement_factor residual_ratio_max
    residual_ratio_singular resto_failure_feasibility_threshold resto_penalty_parameter
    resto_proximity_weight rho s_max s_phi s_theta sigma_max sigma_min skip_corr_if_neg_curv
    skip_corr_in_monotone_mode skip_finalize_solution_call slack_bound_frac slack_bound_push
    slack_move slack_scale_max soc_method soft_resto_pderror_reduction_factor start_with_resto
    suppress_all_output tau_min tcc_psi tcc_theta tcc_theta_mu_exponent tcc_zeta theta_max_fact
    theta_min theta_min_fact timing_statistics tiny_step_tol tiny_step_y_tol tt_eps2 tt_eps3
    tt_kappa1 tt_kappa2 vartheta wantsol warm_start_bound_frac warm_start_bound_push
    warm_start_entire_iterate warm_start_mult_bound_push warm_start_mult_init_max
    warm_start_same_structure warm_start_slack_bound_frac warm_start_slack_bound_push
    warm_start_target_mu watchdog_shortened_iter_trigger watchdog_trial_iter_max
""".split()  # noqa: SIM905
NAMES = *TRANSLATED, *_MET_ANYWAY, *_WITHOUT_MEANING


def _is_ignored(name: str) -> bool:
    """All that concern IPOPT's restoration phase are."""
    plain = name.removeprefix("resto.")
    known = _WITHOUT_MEANING if plain == name else NAMES
    return plain in known or bool(_OF_LINEAR_SOLVERS.match(plain))


def _number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not number >= 0:
        raise ValueError(f"Option '{name}' cannot be {value!r}. It must be a number, 0 or more.")
    return number


def from_ipopt(given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The options in nsolve's words, and those ignored. Our own name wins over a translation."""
    own: dict[str, Any] = {}
    translated: dict[str, Any] = {}
    tolerances: dict[str, float] = {}
    ignored = []
    for written, value in given.items():
        name = written.removeprefix("of_")  # Pyomo's mark for an option that goes in IPOPT's file.
        if name == "obj_scaling_factor" and value is not None:
            _number(written, value)  # A negative one makes IPOPT maximise, so cannot be ignored.
        if name in TRANSLATED:
            if value is not None:
                ours, number = TRANSLATED[name], _number(written, value)
                if ours == "tolerance":
                    tolerances[name] = max(number, TIGHTEST) if number > 0 else number
                else:
                    translated[ours] = min(number, translated.get(ours, number))
        elif _is_ignored(name):
            ignored.append(written)
        elif name not in _MET_ANYWAY:
            own[written] = value
    if tolerances:
        translated["tolerance"] = min((_USUAL | tolerances).values())
    return translated | own, ignored
