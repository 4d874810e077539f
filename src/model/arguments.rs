//! Matches the arguments of a call with those that it takes.

use crate::diagnostic::{Diagnostic, Result};
use crate::syntax::{Call, Formula, FormulaKind};

/// The named arguments of a call, each known and given once.
pub(super) struct Arguments<'a> {
    call: &'a Call,
    options: &'a [&'a str],
}

impl<'a> Arguments<'a> {
    /// For a call whose arguments all have names.
    pub fn named(call: &'a Call, options: &'a [&'a str]) -> Result<Self> {
        let arguments = Self { call, options };
        arguments.check_names(0)?;
        Ok(arguments)
    }

    /// For a call that starts with one argument without a name. `first` stands for it in messages.
    pub fn after_first(call: &'a Call, first: &str, options: &'a [&'a str]) -> Result<(&'a Formula, Self)> {
        let function = &call.function.text;
        let usage = format!("write `{function}({first}{})`", if options.is_empty() { "" } else { ", ..." });
        let Some(argument) = call.arguments.first() else {
            return Err(Diagnostic::input(format!("`{function}` needs an argument")).at(&call.span).hint(usage));
        };
        if let Some(name) = &argument.name {
            let message = format!("the first argument of `{function}` is {first}, without a name");
            return Err(Diagnostic::input(message).at(&name.span).hint(usage));
        }
        let arguments = Self { call, options };
        arguments.check_names(1)?;
        Ok((&argument.value, arguments))
    }

    fn check_names(&self, positional: usize) -> Result<()> {
        let function = &self.call.function.text;
        for (index, argument) in self.call.arguments.iter().enumerate().skip(positional) {
            let Some(name) = &argument.name else { return Err(self.unnamed(index, positional)) };
            if !self.options.contains(&name.text.as_str()) {
                let error = Diagnostic::input(format!("`{function}` has no argument `{}`", name.text)).at(&name.span);
                if ["per", "by"].contains(&name.text.as_str()) {
                    return Err(error.hint(crate::syntax::GROUP_FORM));
                }
                return Err(error.suggest(&name.text, &format!("named arguments of `{function}`"), self.options));
            }
            let mut earlier = self.call.arguments[..index].iter().filter_map(|earlier| earlier.name.as_ref());
            if earlier.any(|earlier| earlier.text == name.text) {
                return Err(Diagnostic::input(format!("`{}` is given twice", name.text))
                    .at(&name.span)
                    .hint("keep one"));
            }
        }
        Ok(())
    }

    fn unnamed(&self, index: usize, positional: usize) -> Diagnostic {
        let function = &self.call.function.text;
        let value = &self.call.arguments[index].value;
        let before = &value.span.source.text[..value.span.range.start];
        let splits_number = matches!(value.kind, FormulaKind::Number(_))
            && before.strip_suffix(',').is_some_and(|before| before.ends_with(|last: char| last.is_ascii_digit()));
        let free: Vec<_> = self.options.iter().filter(|option| self.get(option).is_none()).collect();
        let error = match free.first() {
            Some(option) => Diagnostic::input(format!("this argument of `{function}` needs a name"))
                .hint(format!("write it as in `{option} = {}`", value.span.text())),
            None => Diagnostic::input(format!("`{function}` has too many arguments")),
        };
        let error = error.at(&value.span);
        if splits_number && index > 0 {
            error.hint("a number is written with a decimal point and no commas")
        } else if self.options.is_empty() {
            error.hint(format!("it takes {positional}"))
        } else if self.options.len() == free.len() && free.len() == 1 {
            error
        } else {
            error.hint(format!(
                "the named arguments of `{function}` are {}",
                crate::diagnostic::quoted_list(self.options)
            ))
        }
    }

    pub fn get(&self, option: &str) -> Option<&'a Formula> {
        let mut arguments = self.call.arguments.iter();
        let found = arguments.find(|argument| argument.name.as_ref().is_some_and(|name| name.text == option));
        found.map(|argument| &argument.value)
    }

    pub fn required(&self, option: &str) -> Result<&'a Formula> {
        self.get(option).ok_or_else(|| {
            Diagnostic::input(format!("`{}` needs `{option}`", self.call.function.text))
                .at(&self.call.span)
                .hint(format!("add `{option} = ...` within the brackets"))
        })
    }

    /// Reads an argument, if it is given. `read` also gets its name in backticks, for messages.
    pub fn optional<T>(&self, option: &str, read: impl FnOnce(&'a Formula, &str) -> Result<T>) -> Result<Option<T>> {
        self.get(option).map(|formula| read(formula, &format!("`{option}`"))).transpose()
    }
}
