//! Says in the modeller's words why the grammar did not match.

use std::sync::Arc;

use pest::error::{Error, ErrorVariant, InputLocation};

use super::grammar::Rule;
use crate::diagnostic::{Diagnostic, Source, Span, closest};

/// Each keyword, and how its declaration is written.
const FORMS: [(&str, &str); 10] = [
    ("domain", "domain grid(x = 0 .. 10, y = 0 .. 5, nx = 20, ny = 10)"),
    ("data", "data NAME = field(\"file.csv\")"),
    ("param", "param NAME ~ half_normal(sd = 1)"),
    ("let", "let NAME = EXPRESSION"),
    ("species", "species NAME { decay(RATE) }"),
    ("couple", "couple A -> B (rate = RATE)"),
    ("observe", "observe DATA ~ averaged(SPECIES, window = 1)"),
    ("extends", "extends \"other.ou\""),
    ("remove", "remove NAME"),
    ("repeat", "repeat year = 2003 .. 2010"),
];

pub(crate) const GROUP_FORM: &str =
    "a group is written `param NAME ~ PRIOR(...) per DATA`, or with `per DATA by \"COLUMN\"`";

/// What can be due, in the order of preference when several things are.
const DUE: [(&[Rule], &str); 11] = [
    (&[Rule::close], "`,` or `)`"),
    (&[Rule::line_end, Rule::EOI], "the end of the line"),
    (&[Rule::tilde], "`~`"),
    (&[Rule::equals], "`=`"),
    (&[Rule::arrow], "`->`"),
    (&[Rule::open_block], "`{`"),
    (&[Rule::expression, Rule::enclosed, Rule::number], "a value"),
    (&[Rule::open, Rule::arguments], "`(`"),
    (&[Rule::close_block], "a term or `}`"),
    (&[Rule::name, Rule::call, Rule::condition], "a name"),
    (&[Rule::text], "a file name in quotes"),
];

pub(super) fn translate(error: &Error<Rule>, source: &Arc<Source>, root: Rule) -> Diagnostic {
    let (InputLocation::Pos(position) | InputLocation::Span((position, _))) = error.location;
    let expected = match &error.variant {
        ErrorVariant::ParsingError { positives, .. } => positives.as_slice(),
        ErrorVariant::CustomError { .. } => &[],
    };
    let (before, after) = source.text.split_at(position);
    let stop = Stop { before, after, found: first_token(after), expected };
    let diagnostic = if stop.expects(&[Rule::declaration, Rule::file]) {
        stop.not_a_declaration()
    } else {
        let hint = stop.usual_slip().map(str::to_owned).or_else(|| stop.form());
        let general =
            if root == Rule::file { "a line holds one declaration" } else { "give a number or an expression" };
        Diagnostic::input(stop.cause()).hint(hint.unwrap_or(general.to_owned()))
    };
    diagnostic.at(&Span { source: source.clone(), range: position..position + stop.found.len() })
}

/// The word, number or mark that `text` starts with. Empty at the end of a line.
fn first_token(text: &str) -> &str {
    let word = text.find(|next: char| !next.is_alphanumeric() && next != '_').unwrap_or(text.len());
    match text.chars().next() {
        None | Some('\n' | '\r') => "",
        Some(first) => &text[..word.max(first.len_utf8())],
    }
}

/// The place at which the parser gave up.
struct Stop<'a> {
    before: &'a str,
    after: &'a str,
    found: &'a str,
    expected: &'a [Rule],
}

impl Stop<'_> {
    fn expects(&self, rules: &[Rule]) -> bool {
        rules.iter().any(|rule| self.expected.contains(rule))
    }

    fn cause(&self) -> String {
        let found = match self.found {
            "" => "the line ends".to_owned(),
            found if found.contains(char::is_control) => format!("found the character `{}`", found.escape_unicode()),
            found => format!("found `{found}`"),
        };
        let due = DUE.iter().find(|(rules, _)| self.expects(rules)).map(|(_, due)| *due);
        let due = if self.expects(&[Rule::argument]) { Some("a value") } else { due };
        format!("expected {}, but {found}", due.unwrap_or("something else"))
    }

    fn not_a_declaration(&self) -> Diagnostic {
        let keywords = FORMS.map(|(keyword, _)| keyword);
        let found = self.found;
        let rest = self.after[found.len()..].trim_start();
        let error = Diagnostic::input(format!("a declaration cannot start with `{}`", found.escape_debug()));
        let abbreviated = keywords.iter().find(|keyword| found.to_lowercase().starts_with(*keyword)).copied();
        if self.after.starts_with("//") || self.after.starts_with("/*") || found == "%" {
            error.hint("a comment starts with `#`")
        } else if ["+", "-", "−", "*", "/", "^", "where", "per", "by"].contains(&found) {
            error.hint(format!("to continue a line, put the `{found}` at the end of the line above"))
        } else if found == "for" {
            error.hint("to run the process once for each value, write `repeat year = 2003 .. 2010`")
        } else if rest.starts_with('=') || rest.starts_with("<-") {
            error.hint(format!("write `let {found} = ...` for a value, or `data {found} = ...` for a file"))
        } else if rest.starts_with('~') {
            error.hint(format!("write `param {found} ~ ...` for an unknown, or `observe {found} ~ ...` for data"))
        } else if let Some(keyword) = closest(found, &keywords).or(abbreviated) {
            error.hint(format!("did you mean `{keyword}`?"))
        } else if rest.starts_with('(') {
            error.hint("a term belongs inside `species NAME { ... }`, and a grid after `domain`")
        } else {
            error.suggest(found, "declarations", &keywords)
        }
    }

    /// A hint for habits from other languages and from writing on paper.
    fn usual_slip(&self) -> Option<&'static str> {
        let previous = self.before.trim_end().chars().next_back().unwrap_or(' ');
        let after_value = self.expects(&[Rule::multiply]);
        let in_species = self.expects(&[Rule::close_block]);
        let starts_value = self.found == "(" || self.found.starts_with(char::is_alphanumeric);
        let names_argument = self.after[self.found.len()..].trim_start().starts_with('=');
        let last_word = self.before.split_whitespace().next_back();
        let (is_param, line) = (self.keyword() == Some("param"), self.before.rsplit('\n').next().unwrap_or_default());
        Some(match self.found {
            _ if self.expects(&[Rule::open, Rule::arguments]) && !after_value && last_word == self.keyword() => {
                "a species holds only terms; put the declaration outside its braces"
            }
            "*" if previous == '*' => "a power is written `a^b`",
            "/" if previous == '/' || self.after.starts_with("//") => "a comment starts with `#`",
            "=" if previous == '=' => "write a single `=`",
            "=" if self.expects(&[Rule::tilde]) && self.keyword() == Some("param") => {
                "an unknown takes a prior, as in `param NAME ~ half_normal(sd = 1)`; a known value is `let NAME = 1`"
            }
            "for" | "each" | "per" | "by" | "in" | "over" | "[" if is_param && !after_value => GROUP_FORM,
            _ if is_param && !after_value && line.split_whitespace().skip(2).any(|word| word == "per") => GROUP_FORM,
            "," | ":" | "[" if self.keyword() == Some("repeat") => {
                "a `repeat` takes one range, as in `2003 .. 2010`; values at which nothing is observed are skipped"
            }
            "[" if self.before.ends_with(char::is_alphanumeric) && after_value => {
                "a name takes no index: write a group's name alone, and each row, cell or repeat gets its own member"
            }
            ";" => "a line break ends a declaration or a term; no `;` is needed",
            "[" | "]" => "use round brackets to group, and write a range as `0 .. 10`",
            ":" if self.expects(&[Rule::close]) => "name an argument as `name = value`, and write a range as `0 .. 10`",
            "." | "…" | "to" if after_value && !previous.is_alphabetic() => "a range is written `0 .. 10`",
            "." if after_value => "a name has no dots, and the name of a file or a column goes in quotes",
            "<" | ">" | "!" if self.keyword() == Some("data") => {
                "`where` selects by `column = value` or by `column = low .. high`"
            }
            "and" | "AND" | "&" if self.keyword() == Some("data") => "separate the conditions of `where` with commas",
            "," if after_value && previous.is_ascii_digit() => "write numbers with a decimal point and no commas",
            _ if !after_value && "+-*/^".contains(previous) => "an operator needs a value on each side",
            _ if in_species && previous == ')' => "put each term on a line of its own; they add up by themselves",
            _ if after_value && starts_value && names_argument => "a comma may be missing before this",
            _ if after_value && starts_value => "an operator may be missing: a product is written `2 * a`",
            _ => return None,
        })
    }

    /// The keyword of the declaration that was being read.
    fn keyword(&self) -> Option<&str> {
        let mut first_words = self.before.lines().rev().map(|line| first_token(line.trim_start()));
        first_words.find(|word| FORMS.iter().any(|(keyword, _)| keyword == word))
    }

    fn form(&self) -> Option<String> {
        let keyword = self.keyword()?;
        FORMS.iter().find(|form| form.0 == keyword).map(|(_, form)| format!("`{keyword}` is written as in `{form}`"))
    }
}
