use proptest::prelude::*;

use super::*;

const INPUTS: [(&str, Kind); 5] = [
    ("oven.temp", Kind::F32),
    ("word", Kind::I16),
    ("on", Kind::Bool),
    ("zero", Kind::U16),
    ("mode", Kind::String),
];

fn compile(text: &str) -> Result<Expression, Error> {
    let resolve = |name: &str| {
        let index = INPUTS.iter().position(|input| input.0 == name).ok_or(format!("no {name}"))?;
        Ok((index, INPUTS[index].1))
    };
    Expression::compile(text, &resolve)
}

fn run(expression: &Expression) -> Result<Value, &'static str> {
    let values = [
        Value::Number(21.5),
        Value::Number(-4.0),
        Value::Bool(true),
        Value::Number(0.0),
        Value::text("auto"),
    ];
    expression.evaluate(&|index| values[index].clone())
}

fn result(text: &str) -> String {
    run(&compile(text).unwrap()).map_or_else(str::to_owned, |value| value.to_string())
}

#[test]
fn operators_and_functions_give_these_results() {
    for (text, expected) in [
        ("1 + 2 * 3 - 4 / 8", "6.5"),
        ("10 - 3 - 2", "5"),
        ("(1 + 2) * -3", "-9"),
        ("2 * (3 + 4) % 5", "4"),
        ("1.5e2 + 25e-1 + 0x1E-1", "181.5"),
        ("oven.temp > 11 + 10", "true"),
        ("on and not oven.temp >= 30 or false", "true"),
        ("!on || on && false", "false"),
        ("(on or on) and false", "false"),
        ("on ^ on", "false"),
        ("word & 4 != 0", "true"),
        ("(word & 0xFFFF) >> 8 | 1 << 12", "4351"),
        ("bit(word, 15) && !bit(word, 0)", "true"),
        ("min(3, word, 7) + max(1, 2) + abs(word) + round(2.5)", "5"),
        ("on ? 1 : false ? 2 : 3", "1"),
        ("if(mode == 'manual', 'M', mode)", "`auto`"),
        ("-zero", "0"),
    ] {
        assert_eq!(result(text), expected, "{text}");
    }
}

#[test]
fn lookup_interpolates_and_is_flat_beyond_its_ends() {
    for (x, y) in [(-99, "5"), (-10, "5"), (-5, "2.5"), (0, "0"), (15, "75"), (20, "100"), (99, "100")] {
        assert_eq!(result(&format!("lookup({x}, [[-10, 5], [0, 0], [20, 100]])")), y);
    }
}

#[test]
fn what_has_no_result_says_why_unless_it_is_not_needed() {
    assert_eq!(result("1 / zero"), "division by zero");
    assert_eq!(result("min(1, 1 % zero)"), "division by zero");
    assert_eq!(result("1e308 * 10 > 0"), "the result is too large");
    assert_eq!(result("bit(oven.temp, 0)"), "a bit operation needs a whole number of at most 32 bits");
    assert_eq!(result("zero != 0 ? 1 / zero : 7"), "7");
    assert_eq!(result("zero != 0 and 1 / zero > 2"), "false");
}

#[test]
fn mistakes_are_found_at_compile_time_with_their_position() {
    for (text, expected) in [
        ("on + 1", "`+` needs a number, but this is a boolean (at character 1)"),
        ("on and word", "`&&` needs a boolean, but this is a number (at character 8)"),
        ("on ? 1 : false", "`?` needs a number, but this is a boolean (at character 10)"),
        ("1 < word < 3", "comparisons do not chain; join them with `and` (at character 12)"),
        ("word = 3", "write `==` to compare (at character 6)"),
        ("mxa(1, 2)", "there is no function `mxa`; did you mean max? (at character 1)"),
        ("bit(word, 32)", "a bit number goes from 0 to 31 (at character 11)"),
        ("lookup(1, [[2, 0], [2, 1]])", "the points of a table must rise in x (at character 21)"),
        ("(1 + 2", "expected `)` (at character 7)"),
        ("1 2", "expected an operator (at character 3)"),
        ("", "expected a value, but the expression ends (at character 1)"),
        ("ton(on)", "expected `,`; write ton(x, 5s) (at character 7)"),
        ("ton(on, 500)", "a time needs its unit, such as 500ms or 500s, and has no sign (at character 9)"),
        ("ton(word, 5s)", "`ton` needs a boolean, but this is a number (at character 5)"),
        ("ton(on, T#5s)", "`#` has no meaning here; a time is written as 5s or 200ms (at character 10)"),
        ("tof(on, 2years)", "`2years` is longer than a year (at character 9)"),
        ("TON(on, 1s)", "there is no function `TON`; did you mean ton? (at character 1)"),
        ("count(on, on, on)", "expected `)`; write count(x) or count(x, reset) (at character 13)"),
        (
            "total(word, zero)",
            "`total` needs the time that its rate is given for, such as 1h for l/h (at character 13)",
        ),
        (
            "hours(on) > 5h",
            "a time with its unit belongs in a timer, such as ton(x, 5s); here, write a number (at character 13)",
        ),
        ("good(word + 1)", "`good` takes the name of one tag (at character 6)"),
        (
            "hysteresis(word, 9, 1)",
            "its low limit is above its high one; write hysteresis(x, low, high) (at character 1)",
        ),
        ("1 + other", "no other (at character 5)"),
    ] {
        assert_eq!(compile(text).unwrap_err().to_string(), expected);
    }
}

#[test]
fn a_call_is_spelled_alike_however_it_is_spaced() {
    let calls = |text: &str| {
        compile(text).unwrap().calls().iter().map(|call| call.spelling.clone()).collect::<Vec<_>>()
    };
    assert_eq!(
        calls("hours(ton(on&&on,1min))"),
        ["ton ( on && on , 60s )", "hours ( ton ( on && on , 60s ) )"]
    );
    assert_eq!(calls("count( on ) + count(on)"), ["count ( on )"]);
}

#[test]
fn length_and_nesting_are_limited() {
    let nested = |depth: usize| format!("{}1{}", "(".repeat(depth), ")".repeat(depth));
    assert_eq!(result(&nested(DEEPEST)), "1");
    for text in
        [nested(DEEPEST + 1), "-".repeat(500) + "1", "not ".repeat(100) + "on", "on?1:".repeat(100) + "1"]
    {
        assert!(compile(&text).unwrap_err().message.contains("nests at most 32"));
    }
    assert_eq!(result(&("1+".repeat(999) + "1")), "1000");
    assert!(compile(&("1+".repeat(1000) + "1")).unwrap_err().message.contains("at most 2000 characters"));
}

fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn any_text_is_refused_or_gives_a_finite_value_of_its_type(
        words in prop::collection::vec(
            prop::sample::select(vec![
                "1", "0", "1e308", "word", "on", "mode", "zero", "+", "-", "*", "/", "<<", "&", "==", "<", "and", "not",
                "?", ":", "(", ")", ",", "[", "]", "min(", "bit(", "lookup(", "if(", "ton(", "count(", "good(", "5s", "'", "°", "1e", ".",
            ]),
            0..7,
        )
    ) {
        if let Ok(expression) = compile(&words.join(" ")) && let Ok(value) = run(&expression) {
            prop_assert_eq!(expression.kind().convert(&value), Ok(value));
        }
    }
}
