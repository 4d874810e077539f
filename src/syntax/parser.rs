//! Builds the syntax tree from pest's pairs.

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use pest::Parser;
use pest::iterators::Pair;
use pest::pratt_parser::{Assoc, Op, PrattParser};

use super::grammar::{Grammar, Rule};
use super::{
    Argument, Call, Condition, Declaration, Formula, FormulaKind, Grouping, Key, Operator, Statement, Word, brackets,
    errors,
};
use crate::diagnostic::{Diagnostic, Result, Source, Span};

/// Bounds the depth of a tree, so that walking it cannot overflow the stack.
pub(crate) const MOST_OPERATORS: usize = 400;

/// From the loosest to the tightest.
static PRECEDENCE: LazyLock<PrattParser<Rule>> = LazyLock::new(|| {
    PrattParser::new()
        .op(Op::infix(Rule::through, Assoc::Left))
        .op(Op::infix(Rule::add, Assoc::Left) | Op::infix(Rule::subtract, Assoc::Left))
        .op(Op::infix(Rule::multiply, Assoc::Left) | Op::infix(Rule::divide, Assoc::Left))
        .op(Op::prefix(Rule::negate) | Op::prefix(Rule::affirm))
        .op(Op::infix(Rule::power, Assoc::Right))
});

/// The declarations of a file, in its order.
pub(crate) fn parse(source: &Arc<Source>) -> Result<Vec<Statement>> {
    let builder = Builder { source };
    let declarations = children(&builder.root(Rule::file)?, &[Rule::declaration]);
    declarations.flat_map(Pair::into_inner).map(|pair| builder.statement(&pair)).collect()
}

/// A text that holds one expression and nothing else.
pub(crate) fn parse_expression(source: &Arc<Source>) -> Result<Formula> {
    let builder = Builder { source };
    builder.formula(&builder.root(Rule::lone_expression)?, 0)
}

fn children<'a>(pair: &Pair<'a, Rule>, rules: &'static [Rule]) -> impl Iterator<Item = Pair<'a, Rule>> + use<'a> {
    pair.clone().into_inner().filter(|child| rules.contains(&child.as_rule()))
}

fn child<'a>(pair: &Pair<'a, Rule>, rules: &'static [Rule]) -> Pair<'a, Rule> {
    children(pair, rules).next().expect("the grammar requires this part")
}

struct Builder<'a> {
    source: &'a Arc<Source>,
}

impl<'a> Builder<'a> {
    fn root(&self, rule: Rule) -> Result<Pair<'a, Rule>> {
        brackets::check(self.source)?;
        let mut pairs =
            Grammar::parse(rule, &self.source.text).map_err(|error| errors::translate(&error, self.source, rule))?;
        Ok(pairs.next().expect("a match has one root"))
    }

    fn between(&self, range: Range<usize>) -> Span {
        Span { source: self.source.clone(), range }
    }

    fn span(&self, pair: &Pair<Rule>) -> Span {
        self.between(pair.as_span().start()..pair.as_span().end())
    }

    fn word(&self, pair: &Pair<Rule>) -> Word {
        let mut characters = pair.as_str().chars();
        if pair.as_rule() == Rule::text {
            characters.next();
            characters.next_back();
        }
        Word { text: characters.as_str().to_owned(), span: self.span(pair) }
    }

    fn statement(&self, pair: &Pair<Rule>) -> Result<Statement> {
        let words: Vec<_> = children(pair, &[Rule::name, Rule::text]).map(|word| self.word(&word)).collect();
        let keyword = pair.clone().into_inner().next().expect("a declaration starts with its keyword");
        let keyword = self.word(&keyword);
        let head = self.between(keyword.span.range.start..words.last().unwrap_or(&keyword).span.range.end);
        let word = |index: usize| words[index].clone();
        let call = || self.call(&child(pair, &[Rule::call]), 0);
        let declaration = match pair.as_rule() {
            Rule::domain => Declaration::Domain(call()?),
            Rule::data => {
                let conditions = children(pair, &[Rule::condition]).map(|condition| self.condition(&condition));
                Declaration::Data { name: word(0), reader: call()?, conditions: conditions.collect::<Result<_>>()? }
            }
            Rule::param => {
                let grouping = children(pair, &[Rule::grouping]).next().and_then(|grouping| {
                    let mut words = children(&grouping, &[Rule::name, Rule::text]).map(|word| self.word(&word));
                    Some(Grouping { per: words.next()?, by: words.next() })
                });
                Declaration::Param { name: word(0), prior: call()?, grouping }
            }
            Rule::repeat => Declaration::Repeat { name: word(0), values: self.formula(pair, 0)? },
            Rule::binding => Declaration::Let { name: word(0), value: self.formula(pair, 0)? },
            Rule::species => {
                let terms = children(pair, &[Rule::call]).map(|term| self.call(&term, 0));
                Declaration::Species { name: word(0), terms: terms.collect::<Result<_>>()? }
            }
            Rule::couple => {
                let options = Call { function: keyword, arguments: self.arguments(pair, 0)?, span: self.span(pair) };
                Declaration::Couple { from: word(0), to: word(1), options }
            }
            Rule::observe => Declaration::Observe { data: word(0), law: call()? },
            Rule::extends => Declaration::Extends(word(0)),
            _ if words.len() == 2 => Declaration::Remove(Key::Couple(word(0).text, word(1).text)),
            _ if children(pair, &[Rule::observe_word]).count() > 0 => Declaration::Remove(Key::Observe(word(0).text)),
            _ => Declaration::Remove(Key::Name(word(0).text)),
        };
        Ok(Statement { declaration, head, comment: self.trailing_comment(pair) })
    }

    fn trailing_comment(&self, pair: &Pair<Rule>) -> Option<String> {
        // A rule that ends in an optional part takes in the comment, so look on from the last token.
        let last_token = pair.clone().into_inner().flatten().last()?;
        let rest = self.source.text[last_token.as_span().end()..].lines().next()?;
        let comment = rest.split_once('#')?.1.trim_start_matches('#').trim();
        (!comment.is_empty()).then(|| comment.to_owned())
    }

    fn condition(&self, pair: &Pair<Rule>) -> Result<Condition> {
        Ok(Condition { column: self.word(&child(pair, &[Rule::name, Rule::text])), value: self.formula(pair, 0)? })
    }

    fn call(&self, pair: &Pair<Rule>, depth: usize) -> Result<Call> {
        let function = self.word(&child(pair, &[Rule::name]));
        Ok(Call { function, arguments: self.arguments(pair, depth)?, span: self.span(pair) })
    }

    fn arguments(&self, parent: &Pair<Rule>, depth: usize) -> Result<Vec<Argument>> {
        let argument = |pair| {
            let name = children(&pair, &[Rule::name]).next().map(|name| self.word(&name));
            Ok(Argument { name, value: self.formula(&pair, depth)? })
        };
        children(&child(parent, &[Rule::arguments]), &[Rule::argument]).map(argument).collect()
    }

    /// The expression within `parent`, which lies under at most `depth` operators.
    fn formula(&self, parent: &Pair<Rule>, depth: usize) -> Result<Formula> {
        let list = child(parent, &[Rule::expression, Rule::enclosed]);
        let rules: Vec<Rule> = list.clone().into_inner().map(|pair| pair.as_rule()).collect();
        let is_operator =
            |rule: &&Rule| !matches!(rule, Rule::number | Rule::text | Rule::call | Rule::name | Rule::group);
        // The terms of a sum lie side by side, so only the longest adds to its depth.
        let terms = || rules.split(|rule| matches!(rule, Rule::add | Rule::subtract | Rule::through));
        let longest = terms().map(|term| term.iter().filter(is_operator).count()).max().unwrap_or(0);
        let depth = depth + terms().count() - 1 + longest;
        if depth > MOST_OPERATORS {
            return Err(Diagnostic::input(format!(
                "this expression has more than {MOST_OPERATORS} operators in a row"
            ))
            .at(&self.span(&list))
            .hint("combine the data in one column beforehand"));
        }
        PRECEDENCE
            .map_primary(|operand| self.operand(&operand, depth))
            .map_prefix(|sign, operand| {
                let operand = operand?;
                let span = self.between(sign.as_span().start()..operand.span.range.end);
                let negative = sign.as_rule() == Rule::negate;
                Ok(Formula { kind: if negative { FormulaKind::Negate(Box::new(operand)) } else { operand.kind }, span })
            })
            .map_infix(|left, operator, right| Ok(self.infix(left?, operator.as_rule(), right?)))
            .parse(list.into_inner())
    }

    fn infix(&self, left: Formula, rule: Rule, right: Formula) -> Formula {
        let span = self.between(left.span.range.start..right.span.range.end);
        let (left, right) = (Box::new(left), Box::new(right));
        let operator = match rule {
            Rule::add => Operator::Add,
            Rule::subtract => Operator::Subtract,
            Rule::multiply => Operator::Multiply,
            Rule::divide => Operator::Divide,
            Rule::power => Operator::Power,
            _ => return Formula { kind: FormulaKind::Range(left, right), span },
        };
        Formula { kind: FormulaKind::Binary(operator, left, right), span }
    }

    fn operand(&self, pair: &Pair<Rule>, depth: usize) -> Result<Formula> {
        let span = self.span(pair);
        let kind = match pair.as_rule() {
            Rule::number => FormulaKind::Number(number(&span)?),
            Rule::text => FormulaKind::Text(self.word(pair).text),
            Rule::name => FormulaKind::Name(self.word(pair).text),
            Rule::call => FormulaKind::Call(Box::new(self.call(pair, depth)?)),
            _ => self.formula(pair, depth)?.kind,
        };
        Ok(Formula { kind, span })
    }
}

fn number(span: &Span) -> Result<f64> {
    // The only character beyond ASCII that a number can hold is a typographic minus in its exponent.
    let plain = span.text().replace(|character: char| !character.is_ascii(), "-");
    plain.parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(|| {
        Diagnostic::input("this number is too large").at(span).hint("numbers go up to about 1e308; use larger units")
    })
}
