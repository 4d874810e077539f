use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::diagnostic::{Result, Source};

fn source(text: &str) -> Arc<Source> {
    Arc::new(Source { name: "test.ou".into(), text: text.into() })
}

/// The tree with every bracket written out.
fn bracketed(formula: &Formula) -> String {
    match &formula.kind {
        FormulaKind::Number(number) => number.to_string(),
        FormulaKind::Text(text) => format!("{text:?}"),
        FormulaKind::Name(name) => name.clone(),
        FormulaKind::Call(call) => {
            let arguments: Vec<_> = call.arguments.iter().map(|argument| bracketed(&argument.value)).collect();
            format!("{}({})", call.function.text, arguments.join(", "))
        }
        FormulaKind::Negate(operand) => format!("(-{})", bracketed(operand)),
        FormulaKind::Range(low, high) => format!("({} .. {})", bracketed(low), bracketed(high)),
        FormulaKind::Binary(operator, left, right) => {
            format!("({} {} {})", bracketed(left), ['+', '-', '*', '/', '^'][*operator as usize], bracketed(right))
        }
    }
}

fn read(text: &str) -> Result<String> {
    parse_expression(&source(text)).map(|formula| bracketed(&formula))
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, tree) in [
        ("-a^2", "(-(a ^ 2))"),
        ("a^b^c", "(a ^ (b ^ c))"),
        ("2^-a*b", "((2 ^ (-a)) * b)"),
        ("a - b - c", "((a - b) - c)"),
        ("a / b * c + d", "(((a / b) * c) + d)"),
        ("1..2", "(1 .. 2)"),
        ("-100..-81.44", "((-100) .. (-81.44))"),
        ("1. + .5e1 + 1E-1", "((1 + 5) + 0.1)"),
        ("−γ × σ² – 1e−1", "(((-γ) * σ²) - 0.1)"),
        ("f(“a b”, ‘#’, 'say \"x\"')", r##"f("a b", "#", "say \"x\"")"##),
    ] {
        assert_eq!(read(text).unwrap(), tree);
    }
    assert!(read("0...5").is_err(), "this must not be taken for 0 .. 0.5");
}

#[test]
fn a_line_goes_on_only_in_brackets_or_after_an_operator_or_a_comma() {
    let count = |text| parse(&source(text)).map(|statements| statements.len()).ok();
    assert_eq!(count("let a = 1 + # why\n\n 2\nlet b = (1\n + 2\n)"), Some(2));
    assert_eq!(
        count("data a = field(\n\"a.csv\" # file\n, value\n= \"v\",\n) where b = 1,\n \"c d\" = \"e\""),
        Some(1)
    );
    assert_eq!(count("\u{feff}species a { decay(1) }\r\n\r\nspecies b {\r\n}\r\n"), Some(2));
    assert_eq!(count("let a = 1\n+ 2"), None);
    assert_eq!(count("let a = 1 let b = 2"), None);
    assert_eq!(count("# nothing"), Some(0));
}

#[test]
fn keywords_are_not_reserved() {
    let statements = parse(&source("let data = 1\nremove observe\nremove observe data\nremove let -> where")).unwrap();
    let removed = statements.iter().filter_map(|statement| match &statement.declaration {
        Declaration::Remove(key) => Some(key.clone()),
        _ => None,
    });
    let expected =
        [Key::Name("observe".into()), Key::Observe("data".into()), Key::Couple("let".into(), "where".into())];
    assert_eq!(removed.collect::<Vec<_>>(), expected);
}

#[test]
fn a_trailing_comment_is_kept() {
    let text =
        "param a ~ f(b = 1) # first\n# between\ndata c = f(\"#\")  ## second\ndata d = f(\"#\")\nlet e = 1 # third";
    let comments: Vec<_> = parse(&source(text)).unwrap().into_iter().map(|statement| statement.comment).collect();
    assert_eq!(comments, [Some("first".into()), Some("second".into()), None, Some("third".into())]);
}

#[test]
fn deep_and_long_expressions_are_refused() {
    let many = 100_000;
    assert!(read(&format!("{}1{}", "(".repeat(many), ")".repeat(many))).unwrap_err().message().contains("nested"));
    for piece in ["-", "a^", "a+"] {
        assert!(read(&format!("{}1", piece.repeat(many))).unwrap_err().message().contains("operators"));
        assert!(read(&format!("{}1", piece.repeat(MOST_OPERATORS))).is_ok());
    }
}

/// An expression with all its brackets; the same with only those that it needs; and how tightly that binds.
fn expression() -> impl Strategy<Value = (String, String, u8)> {
    let leaf =
        prop_oneof!["[a-zγ_][a-z0-9_]{0,4}", (0..10_000).prop_map(|number| (f64::from(number) / 8.0).to_string())];
    let within = |(_, text, binding): &(String, String, u8), least| match *binding < least {
        true => format!("({text})"),
        false => text.clone(),
    };
    leaf.prop_map(|leaf| (leaf.clone(), leaf, 5)).prop_recursive(6, 40, 2, move |part| {
        let operators = [('+', 1, 1, 2), ('-', 1, 1, 2), ('*', 2, 2, 3), ('/', 2, 2, 3), ('^', 4, 5, 3)];
        let gaps = prop::sample::select(vec!["", " ", "\t", "\n", " # (\"\r\n  "]);
        prop_oneof![
            1 => part.clone().prop_map(move |part| (format!("(-{})", part.0), format!("-{}", within(&part, 3)), 3)),
            1 => part.clone().prop_map(|part| (format!("f({})", part.0), format!("f(\n{}\n)", part.1), 5)),
            4 => (part.clone(), prop::sample::select(operators.to_vec()), gaps, part).prop_map(
                move |(left, (sign, binding, on_left, on_right), gap, right)| {
                    let text = format!("{} {sign}{gap}{}", within(&left, on_left), within(&right, on_right));
                    (format!("({} {sign} {})", left.0, right.0), text, binding)
                }
            ),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_written_expression_reads_back((tree, text, _) in expression()) {
        prop_assert_eq!(read(&text).unwrap(), tree);
    }

    #[test]
    fn any_text_parses_or_gets_a_place_and_a_hint(
        text in "((let|data|param|species|couple|observe|remove|where|a|1|->|\\.\\.|[-+*^=~,(){}\"#\n−“]|\\PC) ?){0,20}"
    ) {
        if let Err(error) = parse(&source(&text)) {
            prop_assert!(error.to_string().contains("--> test.ou:") && !error.hints().is_empty(), "{error}");
            prop_assert!(!error.message().contains("something else"), "{error}");
        }
    }
}
