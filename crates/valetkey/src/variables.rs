//! Variables, as a `.env` file leaves them: an empty one is unset, and space around a value is dropped.

use std::{env, ffi::OsStr, path::Path};

use anyhow::Context;
use clap::{
    Arg, Command,
    builder::{PossibleValue, TypedValueParser},
    error::{ContextKind, ContextValue},
    parser::ValueSource,
};

/// The value of a variable that has no flag, as no secret has: other users of a machine can read a process's arguments.
pub(crate) fn read(name: impl AsRef<OsStr>) -> Option<String> {
    let value = env::var_os(name)?;
    Some(value.to_string_lossy().trim().to_owned()).filter(|value| !value.is_empty())
}

/// For a value that turns out to be wrong only when it is used: the error names `variable` if it came from there.
pub(crate) fn blame<T>(variable: &str, value: impl AsRef<OsStr>, outcome: anyhow::Result<T>) -> anyhow::Result<T> {
    match read(variable) {
        Some(set) if *set == *value.as_ref() => outcome.with_context(|| format!("cannot use {variable}")),
        _ => outcome,
    }
}

/// Makes each flag of `command`, and of its subcommands, forget a variable that is set to nothing.
pub(crate) fn forget_empty(command: Command) -> Command {
    let is_empty = |name: &OsStr| env::var_os(name).is_some() && read(name).is_none();
    command
        .mut_args(|flag| if flag.get_env().is_some_and(is_empty) { flag.env(None) } else { flag })
        .mut_subcommands(forget_empty)
}

/// The parser for a flag that has a variable. It trims the variable's value, and blames a wrong one on the variable.
#[derive(Clone)]
pub(crate) struct OrVariable<P>(pub(crate) P);

impl<P: TypedValueParser> TypedValueParser for OrVariable<P> {
    type Value = P::Value;

    fn parse_ref(&self, command: &Command, flag: Option<&Arg>, value: &OsStr) -> Result<P::Value, clap::Error> {
        self.0.parse_ref(command, flag, value)
    }

    fn parse_ref_(
        &self,
        command: &Command,
        flag: Option<&Arg>,
        value: &OsStr,
        source: ValueSource,
    ) -> Result<P::Value, clap::Error> {
        let Some(name) = flag.and_then(Arg::get_env).filter(|_| source == ValueSource::EnvVariable) else {
            return self.parse_ref(command, flag, value);
        };
        // Earlier releases did not trim, and may have made a data folder whose name ends in CR.
        let trimmed = value.to_str().filter(|_| !Path::new(value).exists()).map_or(value, |text| text.trim().as_ref());
        self.parse_ref(command, flag, trimmed).map_err(|mut error| {
            error.insert(ContextKind::InvalidArg, ContextValue::String(name.display().to_string()));
            error
        })
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        self.0.possible_values()
    }
}
