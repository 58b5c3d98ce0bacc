//! Source in, diagnostics out. A line that should have an error ends in `//~ code`.

use super::DataChecker;
use crate::model::{ExprKind, Operation, Type};
use crate::source::Sources;
use crate::syntax::{self, ast};

/// The first text is the project, which depends on each other one as `dep-1`, `dep-2` and so on.
fn with_checked<T>(texts: &[&str], inspect: impl FnOnce(&DataChecker, &Sources) -> T) -> T {
    let (mut sources, mut packages) = (Sources::default(), Vec::new());
    for (position, text) in texts.iter().enumerate() {
        let (file, errors) = syntax::parse(sources.add("test.chor", *text), text);
        assert!(errors.is_empty() || text.contains("// broken"), "{errors:?}");
        let dependencies = (position + 1..texts.len()).map(|other| (format!("dep-{other}"), other)).collect();
        packages.push(ast::Package { name: String::new(), files: vec![file], dependencies });
    }
    let mut data = DataChecker::new(&packages);
    data.finish();
    inspect(&data, &sources)
}

#[track_caller]
fn check_all(texts: &[&str]) {
    let marked = texts[0].lines().enumerate().filter_map(|(at, line)| Some((at + 1, line.split_once("//~ ")?.1)));
    let expected: Vec<_> = marked.collect();
    let (mut found, all) = with_checked(texts, |data, sources| {
        if data.diagnostics.is_empty() && !texts[0].contains("// broken") {
            assert_settled(data);
        }
        let found = data.diagnostics.iter().map(|error| (sources.line_and_column(error.span).0, error.code));
        (found.collect::<Vec<_>>(), data.diagnostics.clone())
    });
    found.sort();
    assert_eq!(found, expected, "{all:#?}");
}

#[track_caller]
fn check(text: &str) {
    check_all(&[text]);
}

/// What the emitter and the simulator rely on.
fn assert_settled(data: &DataChecker) {
    let open = |ty: &Type| {
        super::types::find(ty, &mut |part| matches!(part, Type::Unknown(_) | Type::Error | Type::Parameter(_))).is_some()
    };
    for function in data.program.functions.iter().filter(|function| function.concrete) {
        let Some(body) = &function.body else { continue };
        assert_eq!(body.ty, function.result);
        body.walk(&mut |expr| {
            assert!(!open(&expr.ty), "{expr:?}");
            match &expr.kind {
                ExprKind::Apply(Operation::Function(id), operands) => {
                    let callee = &data.program.functions[*id];
                    let parameters = callee.parameters.iter().map(|parameter| &data.program.variables[*parameter].ty);
                    assert!(
                        callee.concrete && callee.result == expr.ty && parameters.eq(operands.iter().map(|operand| &operand.ty))
                    );
                }
                ExprKind::Apply(Operation::Member(position), _) => assert!(*position < 100),
                ExprKind::Sequence(steps) => assert_eq!(steps.last().map_or(&Type::UNIT, |last| &last.ty), &expr.ty),
                ExprKind::If(_, then, otherwise) => assert!(then.ty == expr.ty && otherwise.ty == expr.ty),
                ExprKind::Error => panic!("an error without a diagnostic"),
                _ => {}
            }
        });
    }
}

fn first_help(text: &str) -> String {
    with_checked(&[text], |data, _| data.diagnostics[0].help.clone().unwrap())
}

#[test]
fn each_operation_takes_exactly_the_documented_types() {
    let ordered = "Int Float String Bytes Duration Bool List<Int> (Int,Float) Option<Int>";
    let all = format!("{ordered} Json Map<Int,Int> Result<Int,Int> S List<S>");
    let table = [
        ("a == b", all.as_str()),
        ("str(a)", &all),
        ("a < b", ordered),
        ("max(a, b)", ordered),
        ("sorted([a])", ordered),
        ("a + b", "Int Float Duration String Bytes List<Int> List<S>"),
        ("a - b", "Int Float Duration"),
        ("sum([a])", "Int Float Duration"),
        ("a * b", "Int Float"),
        ("a / b", "Int Float"),
        ("a % b", "Int Float"),
        ("a * 2", "Int Duration"),
        ("2 * a", "Int Duration"),
        ("a / 2", "Int Duration"),
        ("2 / a", "Int"),
        ("-a", "Int Float"),
        ("abs(a)", "Int Float"),
        ("!a", "Bool"),
        ("a[0]", "Bytes List<Int> List<S>"),
        ("len(a)", "String Bytes List<Int> List<S> Map<Int,Int>"),
        ("slice(a, 0, 1)", "String Bytes List<Int> List<S>"),
        ("contains(a, b)", "String Bytes"),
        ("contains(a, 1)", "List<Int> Map<Int,Int>"),
        ("int(a)", "Int Float String Bool Duration"),
        ("float(a)", "Int Float String"),
        ("insert(map(), a, 1)", "Int String Bytes Duration Bool List<Int> Option<Int> Result<Int,Int> S List<S>"),
    ];
    for (expr, admitted) in table {
        for ty in all.split(' ') {
            // In the second function the operands' type is inferred only after the operation.
            for body in [format!("{expr};"), format!("xs = []; for x in xs {{ y = x; {}; }} xs = [a];", late(expr))] {
                let text = format!("struct S {{ n: Int }} fn f(a: {ty}, b: {ty}) {{ {body} }}");
                let errors = with_checked(&[&text], |data, _| data.diagnostics.len());
                assert_eq!(errors, usize::from(!admitted.split(' ').any(|admitted| admitted == ty)), "{text}");
            }
        }
    }
}

/// Renames the operands `a` and `b` to `x` and `y`.
fn late(expr: &str) -> String {
    let words = expr.split_inclusive(|c: char| !c.is_alphabetic());
    words
        .map(|word| {
            if word.trim_end_matches(|c: char| !c.is_alphabetic()).len() == 1 {
                word.replace('a', "x").replace('b', "y")
            } else {
                word.into()
            }
        })
        .collect()
}

#[test]
fn a_later_statement_can_settle_a_type() {
    check(
        "struct Item { name: String, price: Int }
        fn dearest(items: List<Item>) -> Option<Item> {
            best = None;
            for item in items {
                if match best { Some(b) => b.price < item.price, None => true } { best = Some(item); }
            }
            best
        }
        fn counts(words: List<String>) -> Map<String, Int> {
            m = map();
            for w in words { m = insert(m, w, match get(m, w) { Some(n) => n + 1, None => 1 }); }
            m
        }
        fn unconstrained() -> Bool { len([]) + len(map()) + len(sorted([])) == 0 && None == None }",
    );
}

#[test]
fn fail_ends_a_path() {
    check(
        r#"fn a(c: Bool) -> Int { if c { x = 1; } else { fail("no"); } x }
        fn b(c: Bool) -> Int { if c { 1 } else { fail("no"); } }
        fn c(c: Bool) -> Int { if c { fail("a"); } else { fail("b"); }; }
        fn d(o: Option<Int>) -> Int { match o { Some(n) => { y = n; } None => fail("none") }; y }
        fn e(c: Bool) -> Int { if c { fail("no") } 2 }"#,
    );
    check(
        r#"fn a(c: Bool) -> Int { c || fail("no"); } //~ missing-value
        fn b(xs: List<Int>) -> Int { for x in xs { fail("no"); } x } //~ unassigned-variable
        fn c(c: Bool) -> Int { while c { x = 1; } x + x } //~ unassigned-variable
        fn d(c: Bool) -> Int { if c { 1 } } //~ missing-value"#,
    );
}

#[test]
fn a_match_expression_shadows_within_its_arm() {
    check(
        "fn a(v: Bool, r: Result<Int, String>) -> Bool { match r { Ok(v) => v, Err(v) => len(v) }; v }
        fn b(o: Option<Int>) -> Int { match o { Some(v) => v, None => 0 }; v } //~ unknown-variable
        fn c(p: (Int, Int)) -> Int { match p { (v, v) => v } } //~ duplicate-definition",
    );
}

#[test]
fn the_missing_case_is_named() {
    let missing = |ty: &str, arms: &str| {
        first_help(&format!(
            "enum E {{ A, B(Bool, Int), C(E) }} const N: Int = -3; fn f(x: {ty}) -> Int {{ match x {{ {arms} }} }}"
        ))
    };
    assert_eq!(missing("E", "E::A => 0, E::C(_) => 1"), "add an arm `E::B(_, _) => …`");
    assert_eq!(
        missing("E", "E::A => 0, E::B(true, _) => 1, E::B(false, N) => 1, E::C(_) => 1"),
        "add an arm `E::B(false, _) => …`"
    );
    assert_eq!(
        missing("(Bool, Option<Bool>)", "(true, _) => 0, (_, None) => 1, (_, Some(true)) => 2"),
        "add an arm `(false, Some(false)) => …`"
    );
    assert_eq!(missing("Result<Int, E>", "Ok(_) => 0, Err(E::A) => 1, Err(E::B(_, _)) => 1"), "add an arm `Err(E::C(_)) => …`");
    assert_eq!(missing("String", r#""a" => 0"#), "add an arm `_ => …`");
    check("fn f(x: (Bool, Bool)) -> Int { match x { (true, _) => 0, (_, true) => 1, (false, false) => 2 } }");
}

#[test]
fn generic_functions_get_one_instance_for_each_list_of_types() {
    let text = "fn first<T>(xs: List<T>) -> T { xs[0] }
        fn twice<T>(x: T) -> (T, T) { (first([x]), x) }
        fn none<T>() -> Option<T> { None }
        fn f() -> Option<Bool> { twice(1); twice(2); twice(\"a\"); none() }";
    check(text);
    let mut instances = with_checked(&[text], |data, _| {
        let instances = data.program.functions.iter().filter(|function| function.concrete && !function.type_arguments.is_empty());
        instances.map(|function| format!("{} {}", function.name, data.show(&function.type_arguments[0]))).collect::<Vec<_>>()
    });
    instances.sort();
    assert_eq!(instances, ["first Int", "first String", "none Bool", "twice Int", "twice String"]);
}

#[test]
fn a_generic_function_is_wrong_once_or_its_call_is() {
    check(
        "fn wrong<T>(x: T) -> Int { x } //~ type-mismatch
        fn larger<T>(a: T, b: T) -> T { max(max(a, b), b) }
        fn f(j: Json) { wrong(true); wrong(\"a\"); larger(1, 2); }
        fn g(j: Json) { larger(j, j); } //~ unsupported-operation
        fn grow<T>(x: T) { grow([x]); } //~ too-many-function-instances
        fn h() { grow(1); grow(true); }",
    );
}

#[test]
fn the_nearest_definition_hides_the_others() {
    check(
        "struct String { n: Int }
        enum Option { Some(Int), Nothing }
        struct Empty {}
        fn len(s: String) -> Bool { s.n > 0 }
        role R { fn len(o: Option) -> Empty { Empty } fn f() -> Empty { len(Option::Some(1)) } }
        fn g() -> Bool { len(String { n: 1 }) }
        fn h() { f(); } //~ unknown-function",
    );
}

#[test]
fn use_takes_what_a_dependency_declares() {
    let first =
        "use dep_2::Deep; struct Order { deep: Deep } enum Size { Big } fn make() -> Order { Order { deep: Deep { n: 1 } } }";
    let project = "use dep_1::{Order, make};
        use dep_1::Order;
        use dep_1::Deep; //~ unknown-import
        use dep_3::Lost; //~ unknown-dependency
        use dep_1::Size; //~ duplicate-definition
        enum Size { Small }
        fn f(d: Deep, l: Lost) -> Int { Lost(d); Lost::A; dep_1::Size::Big; dep_1::make().deep.n + make().deep.n }";
    check_all(&[project, first, "struct Deep { n: Int }"]);
}

#[test]
fn one_mistake_is_one_error() {
    check(
        "struct A { b: B, lost: Lost } //~ unknown-type
        struct B { c: C } //~ endless-type
        struct C { b: (B, Int) }
        const X: Int = f(); //~ circular-constant
        const Y: Int = X + 1;
        const Z: Int = dice(); //~ effect-in-constant
        const W: Int = Z;
        fn f() -> Int { X }
        fn dice() -> Int { random(6) }
        fn g(a: A) -> Int { x = a.lost.more[0] * 2; match x { Some(y) => y } }
        fn h() -> String { xs = [nothing]; str(sum(xs) + xs[0].n) } //~ unknown-variable
        fn i(a: A) -> A { A { b: a.b, lots: 1 } } //~ unknown-field
        fn j(o: Option<Int>) -> Int { match o { Sum(n) => n } } //~ unknown-variant
        fn k() -> Int { x = 1; x = \"a\"; len(x) + x } //~ variable-changes-type
        fn l() { xs = []; xs = [xs]; } //~ variable-changes-type",
    );
    check("// broken\nstruct S { n: } fn f(s: S) -> Int { x = ; s.n + x } fn g( fn h() -> Int { g(f(S { n: 1 })) }");
}

#[test]
fn recursion_that_can_end_is_a_type() {
    check(
        "enum Tree { Leaf, Node(Tree, Tree) }
        struct A { b: Result<A, B> } struct B { all: List<A>, by: Map<Tree, A> }
        struct F { next: Option<F>, x: Float }
        struct G { by: Map<F, Int> } //~ unordered-key",
    );
}

#[test]
fn the_least_int_can_be_written() {
    check(
        "const A: Int = -9223372036854775808;
        const B: Int = -9223372036854775809; //~ number-out-of-range
        const C: Int = 1 - 9223372036854775808; //~ number-out-of-range",
    );
}

#[test]
fn a_correlation_field_has_the_payloads_type_or_is_text() {
    let text = "struct P { id: Int } role R { input paid(P) by id, shop; }";
    let fields = with_checked(&[text], |data, _| data.program.inputs[0].fields.clone());
    assert_eq!(fields, [("id".into(), Type::Int), ("shop".into(), Type::String)]);
    check(
        "struct P { id: Int } entry paid(r: R) {} role R {
            input paid(P) by id; //~ duplicate-definition
            input gone(()) by id; //~ correlation-type
        }",
    );
}

#[test]
fn misspelt_names_get_suggestions() {
    let help =
        |body: &str| first_help(&format!("struct Order {{ total: Int }} enum Size {{ Large }} fn f(order: Order) {{ {body}; }}"));
    assert_eq!(help("ordre"), "did you mean `order`?");
    assert_eq!(help("order.totl"), "did you mean `total`?");
    assert_eq!(help("sortd([1])"), "did you mean `sorted`?");
    assert_eq!(help("Size::Larg"), "did you mean `Large`?");
    assert_eq!(help("Large"), "name the enum too: `Size::Large`");
    assert_eq!(help("x: string = 1"), "did you mean `String`?");
}

#[test]
fn a_type_that_doubles_is_a_limit_error_in_either_order() {
    let forwards: String = (0..60).map(|n| format!("x{} = (x{n}, x{n});", n + 1)).collect();
    let lists: String = (0..=60).map(|n| format!("x{n} = [];")).collect();
    let backwards: String = (0..60).map(|n| format!("x{n} = [(x{0}[0], x{0}[0])];", n + 1)).collect();
    for body in [format!("x0 = 1; {forwards}"), lists + &backwards] {
        let codes: Vec<_> =
            with_checked(&[&format!("fn f() {{ {body} }}")], |data, _| data.diagnostics.iter().map(|error| error.code).collect());
        assert!(!codes.is_empty() && codes.iter().all(|code| *code == "type-too-large"), "{codes:?}");
    }
}

#[test]
fn long_chains_of_items_need_no_deep_stack() {
    let many = |item: &dyn Fn(usize) -> String| (0..5000).map(item).collect::<String>();
    let consts = many(&|n| format!("const C{n}: Int = C{} + 1;\n", n + 1));
    let types = many(&|n| format!("struct S{n} {{ next: S{} }}\n", n + 1));
    let (variants, arms) = (many(&|n| format!("V{n},")), many(&|n| format!("E::V{n} => {n},")));
    let (lists, joins) = (many(&|n| format!("x{n} = [];")), many(&|n| format!("x{n} = x{};", (n + 1) % 5000)));
    check(&format!(
        "{consts} const C5000: Int = 0; {types} struct S5000 {{}} enum E {{ {variants} }}
        fn f(e: E) -> Int {{ {lists} {joins} match e {{ {arms} }} }}"
    ));
}
