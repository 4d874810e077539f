//! The values that a `repeat` takes.

use super::Expression;
use super::value::Value;
use crate::data::dates_between;
use crate::diagnostic::{Diagnostic, Result, Span};

const MOST_VALUES: usize = 2000;

pub(super) struct Series {
    pub name: String,
    /// At least one: whole numbers, or dates as texts.
    pub values: Vec<Value>,
    pub span: Span,
}

impl Series {
    pub fn new(name: &str, given: Value, span: &Span) -> Result<Self> {
        let fault = |cause: &str| {
            Diagnostic::input(format!("the repeat `{name}` {cause}"))
                .at(span)
                .hint("write `repeat year = 2003 .. 2010`, or `repeat month = \"2011-01\" .. \"2011-12\"`")
        };
        // `2003 - 2010` and `2011-01` are sums to the parser, and would pass for other numbers.
        let is_bare = span.text().chars().all(|letter| letter.is_ascii_digit() || " .-−–".contains(letter));
        let has_dash = |end: &str| end.trim().chars().skip(1).any(|letter| "-−–".contains(letter));
        if is_bare
            && matches!(given, Value::Number(_) | Value::NumberRange(..))
            && span.text().split("..").any(has_dash)
        {
            return Err(fault("has a dash, which subtracts; a range has `..`, and a date has quotes"));
        }
        let values: Vec<Value> = match given {
            Value::Number(Expression::Constant(only)) => return Self::new(name, Value::NumberRange(only, only), span),
            Value::Text(only) => return Self::new(name, Value::TextRange(only.clone(), only), span),
            Value::NumberRange(first, last)
                if [first, last].iter().all(|end| end.fract() == 0.0 && end.abs() < 1e15) =>
            {
                let numbers = (first as i64..=last as i64).take(MOST_VALUES + 1);
                numbers.map(|number| Value::Number(Expression::Constant(number as f64))).collect()
            }
            Value::NumberRange(..) => return Err(fault("must go from one whole number to another")),
            Value::TextRange(first, last) => dates_between(&first, &last)
                .ok_or_else(|| fault("must go from one date to another, both written to the same part"))?
                .take(MOST_VALUES + 1)
                .map(Value::Text)
                .collect(),
            other => return Err(fault(&format!("must be a range, but this is {}", other.describe()))),
        };
        match values.len() {
            0 => Err(fault("ends before it begins")),
            1..=MOST_VALUES => Ok(Self { name: name.to_owned(), values, span: span.clone() }),
            _ => Err(fault(&format!("has more than {MOST_VALUES} values"))),
        }
    }

    pub fn labels(&self) -> Vec<String> {
        let label = |value: &Value| match value {
            Value::Text(date) => Some(date.clone()),
            Value::Number(number) => Some(number.constant()?.to_string()),
            _ => None,
        };
        self.values.iter().filter_map(label).collect()
    }
}
