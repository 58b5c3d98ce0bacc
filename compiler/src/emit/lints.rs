//! The lints that a user's own program can raise in the Rust made from it. Every other lint stays on.

use proc_macro2::TokenStream;
use quote::quote;

/// The user's names, comments and types.
const DECLARATIONS: &str = "confusable_idents mixed_script_confusables non_camel_case_types non_snake_case non_upper_case_globals \
    uncommon_codepoints rustdoc::bare_urls rustdoc::broken_intra_doc_links rustdoc::invalid_html_tags";
const CLIPPY_DECLARATIONS: &str = "doc_lazy_continuation doc_nested_refdefs doc_overindented_list_items doc_suspicious_footnotes \
    enum_variant_names large_enum_variant needless_update type_complexity upper_case_acronyms";

/// The user's expressions and control flow.
const CODE: &str = "irrefutable_let_patterns unreachable_code unreachable_patterns unused_assignments unused_braces \
    unused_comparisons unused_labels unused_mut unused_variables while_true";
const CLIPPY_CODE: &str = "absurd_extreme_comparisons almost_swapped approx_constant assign_op_pattern blocks_in_conditions \
    bool_comparison collapsible_else_if collapsible_if collapsible_match comparison_to_empty disallowed_names \
    diverging_sub_expression double_comparisons eq_op excessive_precision if_same_then_else ifs_same_cond \
    impossible_comparisons infallible_destructuring_match invisible_characters len_without_is_empty let_and_return \
    let_unit_value manual_filter manual_find manual_flatten manual_map manual_ok_err manual_range_contains manual_swap \
    manual_unwrap_or manual_unwrap_or_default map_entry match_like_matches_macro match_single_binding mut_range_bound \
    needless_bool needless_bool_assign needless_ifs needless_late_init needless_match never_loop new_ret_no_self \
    nonminimal_bool only_used_in_recursion overly_complex_bool_expr partialeq_to_none question_mark redundant_closure \
    redundant_comparisons redundant_guards redundant_locals redundant_pattern_matching reversed_empty_ranges same_item_push \
    self_assignment single_element_loop single_match too_many_arguments unit_arg unit_cmp unnecessary_to_owned useless_vec \
    vec_init_then_push while_immutable_condition while_let_loop while_let_on_iterator wrong_self_convention";

fn allow(rustc: &str, clippy: &str) -> TokenStream {
    let names = |list: &str| list.split_whitespace().filter_map(|name| name.parse().ok()).collect::<Vec<TokenStream>>();
    let (rustc, clippy) = (names(rustc), names(clippy));
    quote! {
        #![allow(#(#rustc),*)]
        #![allow(#(clippy::#clippy),*)]
    }
}

/// Long chains of types or of calls need a higher limit in rustc too.
pub fn for_types() -> TokenStream {
    let allowed = allow(DECLARATIONS, CLIPPY_DECLARATIONS);
    quote!(#![recursion_limit = "8192"] #allowed)
}

/// A lint that an older clippy does not know is no error.
pub fn for_code() -> TokenStream {
    let (types, code) = (for_types(), allow(CODE, CLIPPY_CODE));
    quote!(#![allow(unknown_lints, renamed_and_removed_lints)] #types #code)
}
